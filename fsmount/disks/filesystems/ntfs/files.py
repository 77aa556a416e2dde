"""What a file's attributes come to: an entry, and its content."""

from __future__ import annotations

import stat
import struct

from fsmount.disks.faults import FAULTS, cause
from fsmount.disks.filesystems.base import DataStream, Entry
from fsmount.disks.filesystems.ntfs import reparse
from fsmount.disks.filesystems.ntfs.data import COMPRESSED, ENCRYPTED, SPARSE
from fsmount.disks.filesystems.ntfs.mft import File, Mft
from fsmount.disks.filesystems.ntfs.records import (
    DATA,
    IS_FOLDER,
    NUMBER_BITS,
    REPARSE,
    STANDARD,
    Attribute,
    times_of,
)
from fsmount.disks.filesystems.ntfs.reparse import Reparse
from fsmount.errors import DamageError, UnsupportedError
from fsmount.streams.base import Bytes, Missing, Nature, Stream
from fsmount.streams.fill import ENDLESS, ZEROS
from fsmount.streams.survey import survey
from fsmount.tree.metadata import NtfsDetails, State, Times

# times of birth, modification, change and access; flags
_STANDARD = struct.Struct("<4QI")
_READ_ONLY_OR_SYSTEM, _HAS_REPARSE_POINT = 0x1 | 0x4, 0x400
_OFFLINE = 0x1000 | 0x400000  # the second is "recall on data access"
_WOF_STREAM = b"WofCompressedData"
_IS_ENCRYPTED = "it is encrypted (EFS), and fsmount does not decrypt that"


def _standard(file: File) -> tuple[int, ...]:
    for each in file.attributes:
        if each.kind == STANDARD and each.value:
            return _STANDARD.unpack_from(each.value)
    return 0, 0, 0, 0, 0


def _reparse(mft: Mft, file: File, flags: int) -> Reparse:
    pieces = [each for each in file.attributes if each.kind == REPARSE]
    if not pieces and file.loss and flags & _HAS_REPARSE_POINT:
        raise DamageError(file.loss)
    found = reparse.parse(mft.value(pieces)) if pieces else reparse.NONE
    if flags & _OFFLINE and not found.elsewhere and found.wof_method is None:
        return found._replace(elsewhere=reparse.ELSEWHERE)
    return found


def describe(mft: Mft, file: File, name: bytes, parent: int) -> Entry:
    record = file.record
    *ticks, flags = _standard(file)
    kind = stat.S_IFDIR if record.flags & IS_FOLDER else stat.S_IFREG
    entry = Entry(name, record.number, 0, 0, record.number, times_of(*ticks), links=record.links)
    entry.ntfs = NtfsDetails(record.sequence, _times_in_name(file, name, parent))
    heads = {
        each.name: each for each in file.attributes[::-1] if each.kind == DATA and not each.first
    }
    data = heads.pop(b"", None)
    entry.size = data.size if data else 0
    if heads:
        entry.streams = _streams(record.number, list(heads.values())[::-1])
    try:
        point = _reparse(mft, file, flags)
        if file.loss and not data and kind == stat.S_IFREG:
            raise DamageError(file.loss)
    except FAULTS as fault:
        point, file.loss = reparse.NONE, cause(fault)
        entry.state = State.METADATA_ONLY if kind == stat.S_IFREG else State.PRESENT
    if file.loss:
        entry.incomplete(file.loss)
    kind = stat.S_IFLNK if point.link else point.kind or kind
    entry.mode = kind | (0o555 if flags & _READ_ONLY_OR_SYSTEM else 0o777)
    entry.link = point.link
    entry.fields = {b"junction": point.junction} if point.junction else None
    if data and data.size and kind == stat.S_IFREG:
        if data.flags & ENCRYPTED:
            entry.unreadable(_IS_ENCRYPTED)
        elif point.elsewhere and not _is_whole(mft, file):
            entry.unreadable(point.elsewhere)
        elif point.wof_method is None:
            entry.allocated = _allocated(data)
    return entry


def _times_in_name(file: File, name: bytes, parent: int) -> Times | None:
    for each in file.names():
        if each.name == name and each.parent & NUMBER_BITS == parent:
            return times_of(*each.ticks)
    return None


def _streams(number: int, heads: list[Attribute]) -> list[DataStream]:
    streams, taken = [], set()
    for head in heads:
        own = head.number
        while own in taken:  # each record counts its attributes for itself
            own += 1
        taken.add(own)
        streams.append(DataStream(head.name, own, head.size, (number, head.name), _allocated(head)))
    return streams


def _allocated(head: Attribute) -> int | None:
    is_sparse = head.flags & (SPARSE | COMPRESSED) == SPARSE and head.value is None
    return head.allocated or 1 if is_sparse and head.allocated < head.size else None


def _is_whole(mft: Mft, file: File) -> bool:
    """A file that has been fetched keeps its tag. Only its holes are missing."""
    try:
        return not survey(content(mft, file, b""))[Nature.MISSING].bytes
    except FAULTS as fault:
        cause(fault)
        return False


def content(mft: Mft, file: File, stream: bytes) -> Stream:
    pieces, key = file.pieces(DATA, stream), (file.record.number, stream)
    if not pieces:
        return Bytes(b"")
    if pieces[0].flags & ENCRYPTED:
        raise UnsupportedError(_IS_ENCRYPTED)
    flags = _standard(file)[-1]
    point = reparse.NONE if stream else _reparse(mft, file, flags)
    if point.wof_method is not None:
        if not file.pieces(DATA, _WOF_STREAM):
            raise DamageError("Windows has compressed it, and the packed bytes are lost")
        packed = content(mft, file, _WOF_STREAM)
        return mft.clusters.wof(packed, pieces[0].size, point.wof_method, key)
    if point.elsewhere:
        absent = Missing(ENDLESS, point.elsewhere)
        return mft.clusters.content(pieces, key, absent, absent if flags & _OFFLINE else ZEROS)
    return mft.clusters.content(pieces, key)
