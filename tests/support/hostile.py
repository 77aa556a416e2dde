"""Small samples to mutate, and a use of all that evidence offers. For tests and the fuzzer."""

import hashlib
import logging
import stat
import struct
import zlib
from contextlib import closing, suppress
from itertools import accumulate

from fsmount.errors import Error
from fsmount.opening import open_container
from fsmount.options import Options
from fsmount.reports import bodyfile, info, records
from fsmount.reports.timeline import Scope, only_rows, timeline
from fsmount.reports.verify import Verification
from fsmount.tree.links import shown_target
from fsmount.tree.xattrs import xattrs_of
from tests.support import aff, aff4, clbx
from tests.support.samples import WRITTEN_BY_OTHERS
from tests.support.zips import members_of, write_zip

_DATA = b"text " * 300 + bytes(1100) + bytes(range(256)) * 2
# A mutated size may be exabytes, and reading those is slow without being a hang.
_MOST_VERIFIED = 1 << 22


def sample_aff():
    segments = aff.segments_for(_DATA, 512)
    segments += [(b"md5", 0, hashlib.md5(_DATA).digest()), (b"page0_sha1", 0, bytes(20))]
    return aff.encode_segments([*segments, (b"sectorsize", 512, b""), (b"case_num", 0, b"one")])


def sample_members(kind, scratch):
    """The members of a ZIP, by name."""
    if kind == "clbx":
        return members_of(clbx.small_phone().write(scratch))
    if kind == "rekall":
        return members_of(WRITTEN_BY_OTHERS / "pyaff4-0.23-memory.aff4")
    if kind == "pre-standard":
        return _pre_standard()
    writer = aff4.Aff4Writer(minor=int(kind == "logical"))
    writer.stream(_DATA, chunk_size=512, per_bevy=3, codec="lz4", block_hashes=["md5"])
    writer.map([(0, 900, 100, aff4.STREAM), (2000, 512, 0, aff4.ZERO)], 4096)
    writer.image(aff4.MAP, aff4.IMAGE, aff4.hashes(_DATA))
    if kind == "logical":
        time = 'aff4:lastWritten "2020-01-02T03:04:05.6+01:00"^^xsd:dateTime'
        writer.file("C:\\a\\b.txt", b"file", aff4.hashes(b"file"), time)
    return members_of(writer.write(scratch))


def _pre_standard():
    """In the manner of Evimetry's `.af4` files, with every hash that those have."""
    chunks = [_DATA[at : at + 512].ljust(512, b"\0") for at in range(0, len(_DATA), 512)]
    stored = [min(zlib.compress(chunk), chunk, key=len) for chunk in chunks]
    digests = b"".join(hashlib.md5(chunk).digest() for chunk in chunks)
    stream, image = (aff4.Aff4Writer().name(uri) for uri in (aff4.STREAM, aff4.MAP))
    entries = struct.pack("<QQQIQQQI", 0, 900, 100, 0, 2000, 512, 0, 1)
    targets = f"{aff4.STREAM}\r\nhttp://afflib.org/2012/SymbolicStream#61\r\n".encode()
    tables = {"mapPointHash": entries, "mapIdxHash": targets, "mapPathHash": b"path"}
    lists = [hashlib.md5(digests).digest(), *(hashlib.sha256(t).digest() for t in tables.values())]
    tables |= {"mapHash": entries + targets + b"path", "blockHashesHash": b"".join(lists)}
    of_map = (f'aff4:{n} "{hashlib.sha256(d).hexdigest()}"^^aff4:SHA256' for n, d in tables.items())
    turtle = f"""@prefix aff4: <http://afflib.org/2009/aff4#> .
        <{aff4.MAP}> a aff4:Image, aff4:map ; aff4:size "4096" ; {" ; ".join(of_map)} .
        <{aff4.STREAM}> a aff4:stream ; aff4:size "{512 * len(chunks)}" ; aff4:chunk_size "512" ;
            aff4:chunks_in_segment "16" ; aff4:CompressionMethod <{aff4.CODECS["zlib"][0]}> ;
            aff4:blockHashesHash "{lists[0].hex()}"^^aff4:MD5 ; {aff4.hashes(b"".join(chunks))} .
        """
    return {
        "container.description": aff4.VOLUME.encode(),
        f"{stream}/00000000": b"".join(stored),
        f"{stream}/00000000/index": struct.pack(f"<{len(stored)}I", *accumulate(map(len, stored))),
        f"{stream}/00000000/blockHash.md5": digests,
        f"{image}/map": entries,
        f"{image}/idx": targets,
        f"{image}/mapPath": b"path",
        "information.turtle": turtle.encode(),
    }


KINDS = ("aff4", "logical", "pre-standard", "rekall", "clbx")


def sample_zip(scratch):
    members = sample_members("aff4", scratch)
    return write_zip(scratch, members, "always64", aff4.VOLUME.encode(), deflate=True).read_bytes()


def cut_zips(scratch):
    """Each writer's way to end a member, with what is left of the directory."""
    for kind, style, deflate in (
        ("clbx", "ufed", False),
        ("aff4", "pyaff4", False),
        ("logical", "ufed", True),
    ):
        yield write_zip(
            scratch, sample_members(kind, scratch), style, deflate=deflate
        ).read_bytes()[:-200]


def use_everything(path, **options):
    """Returns quietly if all that came of it was data, or errors of our own."""
    logging.getLogger("fsmount").disabled = True
    with suppress(Error), closing(open_container([str(path)], Options(**options))) as container:
        total = sum(_use_entry(container, node) for _, node in container.tree.walk())
        described = info.describe(container)
        (info.for_people(described) + info.to_json(described)).encode()
        rows = list(only_rows(timeline(container, Scope(deleted=True))))
        for dialect in bodyfile.DIALECTS.values():
            b"".join(bodyfile.Bodyfile(dialect).blocks(rows))
        b"".join(records.blocks(rows, container.source, container.format))
        if total < _MOST_VERIFIED:
            Verification(container).for_people().encode()


def _use_entry(container, node):
    entry = container.tree.metadata(node)
    xattrs_of(container.tree, node)
    if stat.S_ISLNK(entry.mode):
        with suppress(Error):
            shown_target(container.tree, node, confine=True)
    with suppress(Error):
        stream = container.open(node)
        for offset in {0, stream.size // 2, max(0, stream.size - 5000)}:
            with suppress(Error):
                stream.read(offset, min(5000, stream.size - offset))
    return entry.size
