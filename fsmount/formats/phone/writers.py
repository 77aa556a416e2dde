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
    root: bytes  # the folder of the device's files...
    beside: bytes | None  # ...or, if that is the ZIP's root, the one folder that is not of them
    # Whether the extra fields and modes are the device's, and whether 0 is a value in them.
    has_blocks: bool
    has_placeholders: bool
    has_dos_time: bool
    not_recorded: str


_NOTHING = "owners, permissions, inodes, links, attributes, and all times"
GRAYKEY = Writer("GrayKey", b"", None, True, False, True, "link counts")
UFED = Writer(
    "UFED", b"Dump/", None, True, True, True,
    "owners, permissions, inodes, links, attributes, and change and birth times",
)  # fmt: skip
UFED_COPY = UFED._replace(has_blocks=False, has_dos_time=False, not_recorded=_NOTHING)
UFADE = Writer("UFADE", b"iPhoneDump/", None, False, True, True, f"{_NOTHING} but the ZIP's own")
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
