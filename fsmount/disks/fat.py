"""What the library loses of a FAT or exFAT directory entry.

It shows a short name's non-ASCII bytes as `^`, gives 0 for times after 2037, and ignores
exFAT's offsets from UTC.
"""

from __future__ import annotations

import struct
from datetime import datetime

from fsmount.streams.base import Stream
from fsmount.tree.metadata import Times

# sector size, reserved sectors, number of FATs, sectors in one (16 bits, or if 0 then 32 bits)
_FAT_BOOT = struct.Struct("<11xHxHB5xH12xI")
# first sector of the clusters, log2 of the sector size
_EXFAT_BOOT = struct.Struct("<88xI16xB")
# hundredths of the birth, birth, date of access, modification
_FAT_TIMES = struct.Struct("<13xBIH2xI6x")
# birth, modification, access; hundredths of the first two; the offsets of all three
_EXFAT_TIMES = struct.Struct("<8x3I2B3B7x")
_ENTRY_SIZE = 32
FIRST_INODE = 3  # the library numbers every 32 bytes after the FATs from here
_DELETED, _STANDS_FOR_DELETED = 0xE5, 0x05
_LOWER_BASE, _LOWER_EXTENSION = 0x08, 0x10
CODE_PAGE = "cp437"  # as Linux assumes; the volume does not say
_EPOCH = datetime(1970, 1, 1)


class DirectoryEntries:
    def __init__(self, volume: Stream, is_exfat: bool) -> None:
        self._volume = volume
        self._is_exfat = is_exfat
        boot = volume.read(0, _EXFAT_BOOT.size)
        if is_exfat:
            sector, shift = _EXFAT_BOOT.unpack(boot)
            self._start = sector << shift
        else:
            sector_size, reserved, fats, short, long = _FAT_BOOT.unpack_from(boot)
            self._start = (reserved + fats * (short or long)) * sector_size

    def _entry(self, inode: int) -> bytearray:
        return self._volume.read(self._start + (inode - FIRST_INODE) * _ENTRY_SIZE, _ENTRY_SIZE)

    def short_name(self, inode: int, shown: bytes) -> bytes | None:
        """The true spelling of `shown`, if that is a short name that the library has mangled."""
        if self._is_exfat or b"^" not in shown:
            return None
        entry = self._entry(inode)
        entry[0] = {_DELETED: ord("_"), _STANDS_FOR_DELETED: _DELETED}.get(entry[0], entry[0])
        base, extension = (part.rstrip(b" ").decode(CODE_PAGE) for part in (entry[:8], entry[8:11]))
        base = base.lower() if entry[12] & _LOWER_BASE else base
        extension = extension.lower() if entry[12] & _LOWER_EXTENSION else extension
        name = f"{base}.{extension}" if extension else base
        mangled = "".join(c if c.isascii() else "^" for c in name)
        return name.encode() if mangled != name and mangled.encode() == shown else None

    def times(self, inode: int) -> tuple[Times, bool]:
        """The times, and whether all are possible. One that is not is 0."""
        if self._is_exfat:
            b, m, a, b_more, m_more, *east = _EXFAT_TIMES.unpack(self._entry(inode))
            found = _time(a, 0, east[2]), _time(m, m_more, east[1]), _time(b, b_more, east[0])
        else:
            b_more, b, a_date, m = _FAT_TIMES.unpack(self._entry(inode))
            found = _time(a_date << 16), _time(m), _time(b, b_more)
        return (found[0] or 0, found[1] or 0, 0, found[2] or 0), None not in found


def _time(stamp: int, hundredths: int = 0, offset: int = 0) -> int | None:
    if not stamp:
        return 0
    date = 1980 + (stamp >> 25), stamp >> 21 & 15, stamp >> 16 & 31
    try:
        since = datetime(*date, stamp >> 11 & 31, stamp >> 5 & 63, (stamp & 31) * 2) - _EPOCH
    except ValueError:
        return None
    quarter_hours = (offset & 0x3F) - (offset & 0x40) if offset & 0x80 else 0
    return (since.days * 86400 + since.seconds - quarter_hours * 900) * 10**9 + hundredths * 10**7
