"""The GUID partition table, which has checksums and a backup."""

from __future__ import annotations

import struct
import zlib
from typing import NamedTuple

from fsmount.disks import limits
from fsmount.disks.tables import LARGE_SECTOR, SECTOR, Slot, Table, mbr
from fsmount.disks.volume import Volume

_MAGIC = b"EFI PART"
# size, CRC, the other header's sector; the entries' sector, number, size and CRC
_HEADER = struct.Struct("<12xII12xQ32xQIII")
# type, first sector, last sector, name
_ENTRY = struct.Struct("<16s16xQQ8x72s")
_UNITS = (SECTOR, LARGE_SECTOR, 2048, 1024)
_LONGEST_ENTRY = 1024
_FROM_BACKUP = "its GPT is damaged, so the backup at its end is used"
_BOTH_DAMAGED = "its GPT is damaged, and so is the backup"


class _Copy(NamedTuple):
    unit: int
    other: int  # the sector of the other header
    slots: list[Slot]
    is_sound: bool


def read(disk: Volume) -> list[Table]:
    records = mbr.records_at(disk, 0) or []
    is_promised = any(record.kind == mbr.PROTECTIVE for record in records)
    if records and not is_promised:  # a GPT that is left over, or that only firmware is to see
        return []
    table = _best_copy(disk)
    if table is None:
        table = Table(faults=[_BOTH_DAMAGED] * is_promised)
    elif not is_promised:
        table.faults.append("the MBR before its GPT is missing or damaged")
    # A hybrid MBR repeats some of the GPT's partitions, and may name others.
    starts = {slot.offset for slot in table.slots}
    for record in records:
        slot = record.slot(table.sector_size)
        if record.kind not in (0, mbr.PROTECTIVE) and slot.offset not in starts:
            table.kind = table.kind or "MBR"
            table.slots.append(slot)
    return [table] if table.kind or table.faults else []


def _best_copy(disk: Volume) -> Table | None:
    firsts = [copy for unit in _UNITS if (copy := _copy_at(disk, unit, 1))]
    for copy in firsts:
        if copy.is_sound:
            return Table("GPT", copy.unit, copy.slots)
    places = [(copy.unit, copy.other) for copy in firsts]
    places += [(unit, disk.size // unit - 1) for unit in _UNITS]
    backups = [copy for place in places if (copy := _copy_at(disk, *place))]
    for copy in backups:
        if copy.is_sound:
            return Table("GPT", copy.unit, copy.slots, [_FROM_BACKUP])
    if copies := firsts + backups:
        fullest = max(copies, key=lambda copy: len(copy.slots))
        return Table("GPT", fullest.unit, fullest.slots, [_BOTH_DAMAGED])
    return None


def _copy_at(disk: Volume, unit: int, sector: int) -> _Copy | None:
    header = disk.peek(sector * unit, SECTOR)
    if not header.startswith(_MAGIC):
        return None
    size, crc, other, start, count, step, entries_crc = _HEADER.unpack_from(header)
    if count > limits.PARTITIONS.most or not _ENTRY.size <= step <= _LONGEST_ENTRY:
        return _Copy(unit, other, [], False)
    entries = [disk.peek(start * unit + number * step, step) for number in range(count)]
    is_sound = (
        zlib.crc32(header[:16] + bytes(4) + header[20:size]) == crc
        and zlib.crc32(b"".join(entries)) == entries_crc
    )
    slots = []
    for kind, first, last, name in map(_ENTRY.unpack_from, filter(None, entries)):
        if any(kind) and 0 < first <= last:
            text = name.decode("utf-16-le", "backslashreplace").partition("\0")[0]
            slots.append(Slot(first * unit, (last - first + 1) * unit, text))
    return _Copy(unit, other, slots, is_sound)
