"""The two things in a FAT or exFAT directory entry that the library loses.

It shows a short name's non-ASCII bytes as `^`, and ignores exFAT's offsets from UTC.
"""

from __future__ import annotations

import struct

from fsmount.streams.base import Stream
from fsmount.tree.metadata import Times

# sector size, reserved sectors, number of FATs, sectors in one (16 bits, or if 0 then 32 bits)
_FAT_BOOT = struct.Struct("<11xHxHB5xH12xI")
# first sector of the clusters, log2 of the sector size
_EXFAT_BOOT = struct.Struct("<88xI16xB")
_ENTRY_SIZE = 32
_FIRST_INODE = 3  # the library numbers every 32 bytes after the FATs from here
_EXFAT_FILE = 0x05  # less the bit that says it is in use
_DELETED, _STANDS_FOR_DELETED = 0xE5, 0x05
_LOWER_BASE, _LOWER_EXTENSION = 0x08, 0x10
CODE_PAGE = "cp437"  # as Linux assumes; the volume does not say
_QUARTER_HOUR = 900 * 10**9


class DirectoryEntries:
    def __init__(self, volume: Stream, is_exfat: bool) -> None:
        self._volume = volume
        boot = volume.read(0, _EXFAT_BOOT.size)
        if is_exfat:
            sector, shift = _EXFAT_BOOT.unpack(boot)
            self._start = sector << shift
        else:
            sector_size, reserved, fats, short, long = _FAT_BOOT.unpack_from(boot)
            self._start = (reserved + fats * (short or long)) * sector_size

    def _entry(self, inode: int) -> bytearray:
        if inode < _FIRST_INODE:
            return bytearray(_ENTRY_SIZE)
        return self._volume.read(self._start + (inode - _FIRST_INODE) * _ENTRY_SIZE, _ENTRY_SIZE)

    def short_name(self, inode: int, shown: bytes) -> bytes | None:
        """The true spelling of `shown`, if that is a short name that the library has mangled."""
        if b"^" not in shown:
            return None
        entry = self._entry(inode)
        entry[0] = {_DELETED: ord("_"), _STANDS_FOR_DELETED: _DELETED}.get(entry[0], entry[0])
        base, extension = (part.rstrip(b" ").decode(CODE_PAGE) for part in (entry[:8], entry[8:11]))
        base = base.lower() if entry[12] & _LOWER_BASE else base
        extension = extension.lower() if entry[12] & _LOWER_EXTENSION else extension
        name = f"{base}.{extension}" if extension else base
        mangled = "".join(c if c.isascii() else "^" for c in name)
        return name.encode() if mangled != name and mangled.encode() == shown else None

    def in_utc(self, inode: int, times: Times) -> Times:
        """Each of an exFAT file's times, less its offset where one is stored."""
        entry = self._entry(inode)
        if entry[0] & 0x7F != _EXFAT_FILE:
            return times

        def moved(time: int, offset: int) -> int:
            quarters = (offset & 0x3F) - (offset & 0x40)
            return time - quarters * _QUARTER_HOUR if time and offset & 0x80 else time

        birth, modified, accessed = entry[22:25]
        return (
            moved(times[0], accessed),
            moved(times[1], modified),
            times[2],
            moved(times[3], birth),
        )
