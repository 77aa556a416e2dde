"""Which program wrote a ZIP, and so what its members' fields may be trusted for."""

from __future__ import annotations

import stat
from collections.abc import Callable, Iterable
from itertools import islice, repeat
from typing import NamedTuple

from fsmount.formats.phone.blocks import TIMES, Shape
from fsmount.formats.ufd import Sidecar
from fsmount.formats.zip.archive import ZipArchive
from fsmount.formats.zip.records import Member, extra_fields

# So many members are asked before the names are believed. Where those say nothing, all are.
_SAMPLE = 1000


class Writer(NamedTuple):
    name: str
    not_recorded: str  # for `info`
    root: bytes = b""  # the folder of the device's files...
    beside: bytes | None = None  # ...or, if that is the ZIP's root, the one that is not of them
    has_blocks: bool = True  # whether the extra fields and the modes are the device's
    has_placeholders: bool = False  # whether an owner or permissions of 0 mean nothing
    has_dos_time: bool = True  # whether it may stand in for a missing block


_BARE = "owners, permissions, inodes, links, attributes"
GRAYKEY = Writer("GrayKey", "link counts")
UFED = Writer("UFED", f"{_BARE}, and change and birth times", b"Dump/", has_placeholders=True)
UFED_COPY = Writer("UFED", f"{_BARE}, and times", b"Dump/", has_blocks=False, has_dos_time=False)
UFADE = Writer("UFADE", f"{_BARE}, and times but the ZIP's own", b"iPhoneDump/", has_blocks=False)
UFADE_PRFS = UFADE._replace(root=b"", beside=b"_ufade_extra/")


def identify(archive: ZipArchive, sidecars: Callable[[], list[Sidecar]]) -> Writer | None:
    """A leading slash proves nothing: any program can write one."""
    members = (member for _, member in archive.members())
    if any(map(_is_graykey, islice(members, _SAMPLE))):
        return GRAYKEY
    if _has_folder(archive, UFED.root):
        dumped = (member for _, member in archive.members() if member.name.startswith(UFED.root))
        if timed := list(islice((each for each in dumped if each.has_extra(TIMES)), _SAMPLE)):
            return UFED_COPY if _were_zipped_again(timed) else UFED
        if any(map(_names_dump, sidecars())):
            return UFED
    for writer in (UFADE, UFADE_PRFS):
        if _has_folder(archive, writer.beside or writer.root):
            return writer
    return GRAYKEY if any(map(_is_graykey, members)) else None


def _has_folder(archive: ZipArchive, folder: bytes) -> bool:
    return any(map(bytes.startswith, archive.by_name, repeat(folder)))


def _is_graykey(member: Member) -> bool:
    return (b"GK" in member.extra or b"IN" in member.extra) and Shape(member.extra).is_graykey


def _were_zipped_again(members: list[Member]) -> bool:
    """UFED stores no permissions, and three times of which the last is 0."""
    has_permissions = all(stat.S_IMODE(member.attributes >> 16) for member in members)
    return has_permissions and not any(map(_is_ufed_times, _times_of(members)))


def _times_of(members: list[Member]) -> Iterable[bytes]:
    return (body for each in members for tag, body in extra_fields(each.extra) if tag == TIMES)


def _is_ufed_times(body: bytes) -> bool:
    return body[:1] == b"\7" and body[9:] == bytes(4)


def _names_dump(sidecar: Sidecar) -> bool:
    pairs = (pair for section in sidecar.sections.values() for pair in section.items())
    return any(k.lower() == "ziplogicalpath" and v.strip('"/\\') == "Dump" for k, v in pairs)
