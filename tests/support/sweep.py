"""Flips single bits of small containers. Whatever `verify` passes must read back right.

For a long run: python -m tests.support.sweep 20000
"""

import hashlib
import logging
import random
import re
import sys
import tempfile
import zipfile
from collections import Counter
from pathlib import Path

import fsmount
from fsmount.text import encode
from tests.support import aff, aff4, clbx
from tests.support.outcomes import contents, verified
from tests.support.zips import members_of, write_zip

_NOISE = random.Random(0).randbytes(1500)
_DATA = b"text " * 300 + _NOISE + bytes(1100) + _NOISE[:700]
_TABLES = re.compile(r"index|blockHash|map|idx|turtle|version|description|msgpack")


def _aff(path, page_hashes):
    segments = aff.segments_for(_DATA, 512)
    if page_hashes:
        pages = enumerate(_DATA[at : at + 512] for at in range(0, len(_DATA), 512))
        segments += [(b"page%d_md5" % n, 0, hashlib.md5(page).digest()) for n, page in pages]
    else:
        segments.append((b"sha1", 0, hashlib.sha1(_DATA).digest()))
    return aff.write_segments(path, segments)


def _aff4(path, logical):
    """The disk has block hashes only. Of the files, some have no hash at all."""
    writer = aff4.Aff4Writer(minor=int(logical))
    writer.stream(_DATA, chunk_size=512, block_hashes=[] if logical else ["md5"])
    writer.map([(0, 3000, 1800, aff4.STREAM), (4000, 1800, 0, aff4.STREAM)], 6000)
    writer.image()
    if logical:
        writer.file("hashed", _NOISE[:300], aff4.hashes(_NOISE[:300]))
        writer.file("bare", _NOISE[:256])
    return writer.write(path, style="pyaff4" if logical else "ufed")


def _clbx(path, zipped_again):
    phone = clbx.ClbxWriter()
    volume = phone.volume("/private")
    volume.folder("a")
    volume.file("a/noise", _NOISE[:1024])
    volume.file("a/empty", b"")
    volume.link("a/link", "noise")
    volume.member("no record", b"text " * 50)
    phone.write(path)
    return write_zip(path, members_of(path), deflate=True) if zipped_again else path


WRITERS = {"aff": _aff, "aff4": _aff4, "clbx": _clbx}


def _structure(path):
    """The offset of each byte that is in a header or a table."""
    whole, content = path.read_bytes(), set()
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            for info in archive.infolist():
                lengths = whole[info.header_offset + 26 :][:4]
                start = info.header_offset + 30 + sum(memoryview(lengths).cast("H"))
                if not _TABLES.search(info.filename):
                    content.update(range(start, start + info.compress_size))
    else:
        end = len(aff.HEADER)
        for name, _, data in aff.segments_of(path):
            end += 24 + len(name) + len(data)
            if name[4:].isdigit():
                content.update(range(end - 8 - len(data), end - 8))
    return [at for at in range(len(whole)) if at not in content]


def _everything(path):
    """Content only: no checksum covers a mode in a ZIP's directory."""
    with fsmount.open(path) as evidence:
        links = (entry.path[1:] for entry in evidence.walk() if entry.is_symlink())
        return contents(evidence) | {link: encode(evidence.readlink(link)) for link in links}


def sweep(kind, flips, folder, seed=1):
    """How many flips got each verdict, and those that passed and should not have."""
    chance, verdicts, wrong = random.Random(seed), Counter(), []
    for variant in (False, True):
        path = WRITERS[kind](folder / "evidence", variant)
        whole, structure, expected = path.read_bytes(), _structure(path), _everything(path)
        assert verified(path)["verdict"] == "passed"
        for number in range(flips // 2):
            at = chance.choice(structure) if number % 2 else chance.randrange(len(whole))
            bit = 1 << chance.randrange(8)
            path.write_bytes(whole[:at] + bytes([whole[at] ^ bit]) + whole[at + 1 :])
            verdict = _verdict(path)
            verdicts[verdict] += 1
            if verdict == "passed" and _everything(path) != expected:
                wrong.append((variant, at, bit))
    return verdicts, wrong


def _verdict(path):
    try:
        return verified(path)["verdict"]
    except fsmount.OpenError:
        return "refused"


if __name__ == "__main__":
    logging.getLogger("fsmount").disabled = True
    with tempfile.TemporaryDirectory() as scratch:
        results = {kind: sweep(kind, int(sys.argv[1]), Path(scratch), seed=2) for kind in WRITERS}
    for kind, (verdicts, wrong) in results.items():
        print(kind, dict(verdicts), "wrongly passed:", wrong)
    sys.exit(any(wrong for _, wrong in results.values()))
