"""Apple's partition map."""

from __future__ import annotations

import struct

from fsmount.disks import limits
from fsmount.disks.tables import LARGE_SECTOR, SECTOR, Slot, Table
from fsmount.disks.volume import Volume
from fsmount.text import decode

_MAGIC = b"PM\0\0"
# entries in the map, first sector, sectors, type, status
_ENTRY = struct.Struct(">4xIII32x32s8xI")


def read(disk: Volume) -> list[Table]:
    unit = next((n for n in (SECTOR, 2048, LARGE_SECTOR) if disk.peek(n, 4) == _MAGIC), None)
    if unit is None:
        return []
    table, number, total = Table("APM", unit), 0, 1
    while number < min(total, limits.PARTITIONS.most):
        number += 1
        entry = disk.peek(number * unit, _ENTRY.size)
        if not entry.startswith(_MAGIC):
            table.faults.append(f"entry {number} of its partition map is missing or damaged")
            continue
        entries, first, count, kind, status = _ENTRY.unpack(entry)
        total = entries if number == 1 else total
        kind = kind.partition(b"\0")[0]
        if count and (status or kind.startswith(b"Apple_HFS")):
            table.slots.append(Slot(first * unit, count * unit, decode(kind)))
    del table.faults[1:]
    return [table]
