"""The master boot record, and its chain of logical partitions."""

from __future__ import annotations

import struct
from typing import NamedTuple

from fsmount.disks import limits
from fsmount.disks.layers import bitlocker
from fsmount.disks.tables import LARGE_SECTOR, SECTOR, Slot, Table
from fsmount.disks.tables.mbr_types import describe
from fsmount.disks.volume import Volume

# boot flag, type, first sector, sectors
_ENTRY = struct.Struct("<B3xB3xII")
_ENTRIES_AT, _MAGIC_AT, _MAGIC = 446, 510, b"\x55\xaa"
_EXTENDED = (0x05, 0x0F, 0x85)
PROTECTIVE = 0xEE


class Record(NamedTuple):
    flag: int
    kind: int
    first: int
    count: int  # type: ignore[assignment]

    def slot(self, unit: int, base: int = 0) -> Slot:
        return Slot((base + self.first) * unit, self.count * unit, describe(self.kind))


def records_at(disk: Volume, offset: int) -> list[Record] | None:
    sector = disk.peek(offset, SECTOR)
    if sector[_MAGIC_AT:] != _MAGIC:
        return None
    found = map(Record._make, _ENTRY.iter_unpack(sector[_ENTRIES_AT:_MAGIC_AT]))
    return [record for record in found if record.count]


def read(disk: Volume) -> list[Table]:
    """It does not say what its unit is, so there is a reading for each."""
    records = records_at(disk, 0)
    if records and bitlocker.is_here(disk):  # To Go keeps the places of its metadata here
        records = [record for record in records if record.first]
    if not records or any(record.kind == PROTECTIVE for record in records):
        return []
    is_odd = any(record.flag & 0x7F for record in records)
    tables = [Table("MBR", SECTOR, is_guess=is_odd), Table("MBR", LARGE_SECTOR, is_guess=True)]
    for table in tables:
        for record in records:
            if record.kind in _EXTENDED:
                _add_logical(disk, table, record.first)
            else:
                table.slots.append(record.slot(table.sector_size))
    return tables


def _add_logical(disk: Volume, table: Table, extended: int) -> None:
    unit, pending, seen = table.sector_size, [extended], {0}
    while pending:
        here = pending.pop()
        where = f"the table of logical partitions at byte {here * unit}"
        records = records_at(disk, here * unit)
        if here in seen or len(seen) > limits.PARTITIONS.most // 4:
            table.faults.append(f"{where} loops, or is one too many")
        elif records is None:
            table.faults.append(f"{where} is missing or damaged")
        else:
            seen.add(here)
            pending += [extended + each.first for each in records if each.kind in _EXTENDED]
            table.slots += [each.slot(unit, here) for each in records if each.kind not in _EXTENDED]
