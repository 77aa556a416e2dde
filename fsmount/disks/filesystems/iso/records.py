"""The records of an ISO 9660 folder."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from fsmount.disks import limits
from fsmount.disks.faults import Lost, Sparing
from fsmount.disks.filesystems.base import SECOND, utf8
from fsmount.disks.maps import blocks_of
from fsmount.errors import DamageError
from fsmount.streams.base import Slice, Stream

SECTOR = 2048
_PIECE = 512  # the least that a disk loses
_LONGEST_RECORD = 255
_MOST_PADDING = 16  # zeros at the end of a sound record
# length, blocks before the data, block, size, time, flags, interleaving, name's length
_RECORD = struct.Struct("<BBI4xI4x7sBH4xB")
_FOLDER, _GOES_ON = 0x02, 0x80
SELF, PARENT = b"\0", b"\1"
_EPOCH = datetime(1970, 1, 1)
Extent = tuple[int, int]  # offset and size, in bytes


class Record(NamedTuple):
    name: bytes  # as stored
    extents: tuple[Extent, ...]
    time: bytes
    flags: int
    system_use: bytes
    is_interleaved: bool

    @property
    def is_folder(self) -> bool:
        return bool(self.flags & _FOLDER)

    @property
    def goes_on(self) -> bool:
        return bool(self.flags & _GOES_ON)

    @property
    def size(self) -> int:
        return sum(size for _, size in self.extents)


def parse(raw: bytes, block_size: int) -> Record:
    length, skipped, block, size, time, flags, interleaving, letters = _RECORD.unpack_from(raw)
    end = _RECORD.size + letters
    if not letters or not end <= length <= len(raw) or raw[_RECORD.size : end].endswith(b"\0\0"):
        raise DamageError("a record of it is corrupt")
    extent = (block + skipped) * block_size, size
    return Record(
        raw[_RECORD.size : end],
        (extent,),
        time,
        flags,
        raw[end + end % 2 : length],
        bool(interleaving),
    )


def records(volume: Stream, folder: Extent, block_size: int, lost: Lost) -> Iterator[Record]:
    """The records of a file in several extents come as one."""
    offset, size = folder
    held: Record | None = None
    expected = 0
    content = Slice(volume, offset, limits.FOLDER_SIZE.check(size))
    for start, sector in blocks_of(content, SECTOR, lost):
        if held and start != expected:
            yield held
            held = None
        expected, at = start + SECTOR, 0
        if not sector[0]:
            lost("a sector of it is wiped")
            expected = -1
        with Sparing(lost):
            while at < len(sector) and sector[at]:
                record = parse(sector[at : at + sector[at]], block_size)
                if held and held.name == record.name:
                    record = record._replace(extents=held.extents + record.extents)
                elif held:
                    yield held
                held, at = record if record.goes_on else None, at + sector[at]
                if not held:
                    yield record
            _check_rest(sector, at, is_last=start + SECTOR >= size)
    if held:
        yield held


def _check_rest(sector: bytes, end: int, is_last: bool) -> None:
    """Zeros follow the records only where the next did not fit, or there is none."""
    piece = (end - 1) // _PIECE * _PIECE  # in which the last record ends
    if (
        any(sector[end:])
        or (len(sector) - end > _LONGEST_RECORD and not is_last)
        or (end - piece > _MOST_PADDING and not any(sector[piece:end]))
    ):
        raise DamageError("part of a sector of it is wiped")


def plain_name(stored: bytes, is_joliet: bool) -> bytes:
    """Less the version, and the dot that stands for no extension."""
    name = utf8(stored, "be") if is_joliet else stored
    return name.removesuffix(b";1").removesuffix(b".") or name


def time_of(stamp: bytes) -> int | None:
    """Of 7 bytes, or of 16 digits and the zone. None if it is impossible."""
    if not stamp[:-1].strip(b"\0" if len(stamp) == 7 else b"0\0"):
        return 0
    try:
        if len(stamp) == 7:
            year, month, day, hour, minute, second, hundredths = 1900 + stamp[0], *stamp[1:6], 0
        else:
            year = int(stamp[:4])
            month, day, hour, minute, second, hundredths = (
                int(stamp[n : n + 2]) for n in range(4, 16, 2)
            )
        since = datetime(year, month, day, hour, minute, second) - _EPOCH
    except ValueError:
        return None
    east = int.from_bytes(stamp[-1:], "big", signed=True) * 900
    return (since.days * 86400 + since.seconds - east) * SECOND + hundredths * 10**7
