import bz2
import hashlib
import random
import shutil
import struct
import zlib

import pytest

from tests.support import aff
from tests.support.disks import tool

PAGE = 65536
_CONVERSIONS = {
    "default.aff": "",
    "zlib.aff": "-s64k",
    "zlib9.aff": "-s64k -X9",
    "stored.aff": "-s64k -x",
    "lzma.aff": "-s64k -L",
    "page1536.aff": "-s1536b",
    "page32m.aff": "-s32m",
    "multi.afd": "-s64k -M100k",
    "one.afm": "-s64k",
    "split.afm": "-s64k -M128k",
    "enc.aff": "-s64k",
    "enc_lzma.aff": "-s64k -L",
    "enc.afd": "-s64k -M100k",
}
# Each is a copy of another file, which a command then changes.
_EDITS = {
    "both.aff": ("enc.aff", "affcrypto -A -p secret -C cert.pem"),
    "sealed.aff": ("both.aff", "affsegment -daffkey_aes256"),
    "signed.aff": ("zlib.aff", "affsign -k key.pem -c cert.pem"),
    "missing.aff": ("zlib.aff", "affsegment -dpage1"),
    "nosize.aff": ("zlib.aff", "affsegment -dimagesize"),
    "meta.aff": ("zlib.aff", "affsegment -scase_num=C-17 -sacquisition_seconds/42"),
    "headless.aff": ("zlib.aff", "affcrypto -e -N secret"),
    "headless_sealed.aff": ("zlib.aff", "affcrypto -e -C cert.pem"),
}


@pytest.fixture(scope="session")
def raw():
    """Six pages: text, noise, zeros, text, noise and a short tail."""
    noise = random.Random(7).randbytes
    text = b"".join(b"row %08d\n" % number for number in range(11_000))
    pages = (text[:PAGE], noise(PAGE), bytes(PAGE), text[-PAGE:], noise(PAGE), text[:1000])
    return b"".join(pages)


@pytest.fixture(scope="session")
def affs(tmp_path_factory, raw):
    """A folder of every kind of file that AFFLIB's tools make, and of edits to those."""
    folder = tmp_path_factory.mktemp("affs")

    def run(line, **env):
        tool(*line.split(), cwd=folder, env=env)

    (folder / "d.raw").write_bytes(raw)
    (folder / "empty.raw").touch()
    for prefix in ("", "other_"):
        pair = f"-keyout {prefix}key.pem -out {prefix}cert.pem"
        run(f"openssl req -x509 -newkey rsa:2048 -nodes {pair} -subj /CN=test")
    for name, flags in _CONVERSIONS.items():
        secret = {"AFFLIB_PASSPHRASE": "secret"} if name.startswith("enc") else {}
        run(f"affconvert -q {flags} -o {name} d.raw", **secret)
    for name, (original, command) in _EDITS.items():
        shutil.copy(folder / original, folder / name)
        run(f"{command} {name}")
    run("affcopy -k key.pem -c cert.pem zlib.aff signed1.aff")
    run("affconvert -q -o empty.aff empty.raw")
    (folder / "repaired.aff").write_bytes(aff.HEADER + (folder / "headless.aff").read_bytes())
    (folder / "truncated.aff").write_bytes(_cut_inside(folder / "zlib.aff", b"page3"))
    for name, segments in _derived(folder, raw).items():
        aff.write_segments(folder / name, segments)
    return folder


def _cut_inside(path, name):
    whole = path.read_bytes()
    return whole[: whole.index(name) + 100]


def _derived(folder, raw):
    plain, encrypted = (aff.segments_of(folder / name) for name in ("zlib.aff", "enc.aff"))
    marker = next(data for name, _, data in plain if name == b"badflag")
    large = 1 << 24
    page_hashes = [
        (b"page%d_md5" % number, 0, hashlib.md5(raw[number * PAGE :][:PAGE]).digest())
        for number in range(6)
    ]
    return {
        "old.aff": [(n.replace(b"page", b"seg"), *r) for n, *r in plain if n != b"sectorsize"],
        "reversed.aff": plain[::-1],
        "blank.aff": [*plain[:8], (b"", 0, b"junk"), (b"xxx", 0, b"junk"), *plain[8:]],
        "pagehash.aff": plain + page_hashes,
        "key56.aff": [(n, a, d + bytes(4) * (n == b"affkey_aes256")) for n, a, d in encrypted],
        "duplicate.aff": [*plain, (b"page0", 0, b"X" * PAGE)],
        "badsector.aff": aff.replacing(plain, b"page1", 0, marker + raw[PAGE + 512 : 2 * PAGE]),
        "shortpage.aff": aff.replacing(plain, b"page1", 0, raw[PAGE : PAGE + 4096]),
        "bzip.aff": aff.replacing(plain, b"page0", 0x11, bz2.compress(raw[:PAGE])),
        "corrupt.aff": aff.replacing(plain, b"page3", 1, b"\x78\x9c not zlib"),
        "altered.aff": aff.replacing(plain, b"page1", 0, b"X" * PAGE) + page_hashes,
        "5gib.aff": [
            (b"pagesize", large, b""),
            (b"imagesize", 2, aff.quad(5 << 30)),
            *((b"page%d" % number, 0x33, struct.pack(">I", large)) for number in range(319)),
            (b"page319", 1, zlib.compress(b"Q" * large)),
        ],
    }
