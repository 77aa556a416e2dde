"""Has the library read a partition table, and notices what it passes over in silence."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import pytsk3

from fsmount.disks.tsk import TskImage
from fsmount.errors import DamageError
from fsmount.streams.base import Slice, Stream, read_window
from fsmount.streams.mapped import Extents, MappedStream
from fsmount.text import decode

SECTOR, LARGE_SECTOR = 512, 4096
_MBR, _GPT = pytsk3.TSK_VS_TYPE_DOS, pytsk3.TSK_VS_TYPE_GPT
_KINDS = {
    int(_MBR): "MBR",
    int(_GPT): "GPT",
    int(pytsk3.TSK_VS_TYPE_MAC): "APM",
    int(pytsk3.TSK_VS_TYPE_BSD): "BSD",
    int(pytsk3.TSK_VS_TYPE_SUN): "Sun",
}
_MBR_MAGIC, _GPT_MAGIC = b"\x55\xaa", b"EFI PART"
_PROTECTIVE = "(0xee)"  # ends the description of the one MBR entry that a GPT disk has
_FROM_BACKUP = "its GPT is damaged, so the backup at its end is used"
_LARGEST_MBR_DISK = SECTOR << 33


@dataclass
class Table:
    kind: str | None = None
    sector_size: int = SECTOR
    slots: list[tuple[int, int, str]] = field(default_factory=list)  # offset, size, description
    faults: list[str] = field(default_factory=list)


class _SectorHeads(Stream):
    """The first 512 bytes of each large sector, as the library reads an MBR in no other unit."""

    def __init__(self, disk: Stream) -> None:
        self._disk = disk
        self.size = disk.size // LARGE_SECTOR * SECTOR

    def read_into(self, offset: int, buffer: memoryview) -> None:
        while buffer:
            sector, within = divmod(offset, SECTOR)
            piece, buffer = buffer[: SECTOR - within], buffer[SECTOR - within :]
            shift = sector * (LARGE_SECTOR - SECTOR)
            read_window(self._disk, shift, offset, offset + len(piece), offset, piece)
            offset += len(piece)


def read_large_mbr(disk: Stream) -> Table:
    return _read(_SectorHeads(disk), disk, _MBR, LARGE_SECTOR) or Table()


def read_table(disk: Stream) -> Table:
    # With tables of two kinds, as on install media, the library will not choose.
    attempts = [(disk, pytsk3.TSK_VS_TYPE_DETECT), (disk, _GPT), (disk, _MBR)]
    if _looks_like_mbr(disk):
        # It refuses a table whose partitions lie past the end, as in a cut image.
        padded = Slice(disk, 0, max(disk.size, _LARGEST_MBR_DISK))
        attempts += [(padded, _GPT), (padded, _MBR)]
    promises_gpt = False
    for table in filter(None, (_read(shown, disk, kind) for shown, kind in attempts)):
        if [description[-6:] for _, _, description in table.slots] != [_PROTECTIVE]:
            return table
        promises_gpt = True
    if promises_gpt:
        return _from_backup(disk) or Table(faults=["its GPT is damaged, and so is the backup"])
    return Table()


def _from_backup(disk: Stream) -> Table | None:
    """The library turns to it only if the first header is gone. So that is replaced by it."""
    for size in (SECTOR, LARGE_SECTOR):
        last = (disk.size // size - 1) * size
        if _bytes_at(disk, last, len(_GPT_MAGIC)) == _GPT_MAGIC:
            extents = Extents()
            extents.append(size, size, last, 0)
            mended = MappedStream(disk.size, extents, [disk], disk)
            if table := _read(mended, disk, _GPT):
                table.faults = [_FROM_BACKUP]
                return table
    return None


def _read(shown: Stream, disk: Stream, kind: Any, sector_size: int | None = None) -> Table | None:
    image = TskImage(shown)
    try:
        found = pytsk3.Volume_Info(image, kind)
    except OSError:
        return None
    unit = sector_size or found.info.block_size
    table = Table(_KINDS.get(int(found.info.vstype), "unknown"), unit)
    if table.kind == "GPT" and _bytes_at(disk, unit, len(_GPT_MAGIC)) != _GPT_MAGIC:
        table.faults.append(_FROM_BACKUP)
    for part in found:
        start, size, description = part.start * unit, part.len * unit, decode(part.desc or b"")
        if part.flags & pytsk3.TSK_VS_PART_FLAG_ALLOC:
            if 0 < size < 1 << 63:
                table.slots.append((start, size, description))
        elif "Extended (" in description and _bytes_at(disk, start + 510, 2) != _MBR_MAGIC:
            table.faults.append(
                f"the table of logical partitions at byte {start} is missing or damaged"
            )
    return table if table.slots or table.faults else None


def _looks_like_mbr(disk: Stream) -> bool:
    sector = _bytes_at(disk, 0, SECTOR)
    return sector.endswith(_MBR_MAGIC) and set(sector[446:510:16]) <= {0x00, 0x80}


def _bytes_at(disk: Stream, offset: int, length: int) -> bytes:
    with suppress(DamageError):
        return bytes(disk.read(offset, length))
    return b""
