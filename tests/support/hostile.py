"""Small samples to mutate, and a use of all that evidence offers. For tests and the fuzzer."""

import hashlib
import logging
import stat
from contextlib import closing, suppress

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
    writer = aff4.Aff4Writer(minor=int(kind == "logical"))
    writer.stream(_DATA, chunk_size=512, per_bevy=3, codec="lz4", block_hashes=["md5"])
    writer.map([(0, 900, 100, aff4.STREAM), (2000, 512, 0, aff4.ZERO)], 4096)
    writer.image(aff4.MAP, aff4.IMAGE, aff4.hashes(_DATA))
    if kind == "logical":
        time = 'aff4:lastWritten "2020-01-02T03:04:05.6+01:00"^^xsd:dateTime'
        writer.file("C:\\a\\b.txt", b"file", aff4.hashes(b"file"), time)
    return members_of(writer.write(scratch))


KINDS = ("aff4", "logical", "rekall", "clbx")


def sample_zip(scratch):
    members = sample_members("aff4", scratch)
    return write_zip(scratch, members, "always64", aff4.VOLUME.encode(), deflate=True).read_bytes()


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
