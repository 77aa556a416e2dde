"""The disk labels of BSD and Sun."""

from __future__ import annotations

import struct

from fsmount.disks.tables import SECTOR, Slot, Table
from fsmount.disks.volume import Volume

_BSD_MAGIC, _SUN_MAGIC = 0x82564557, b"\xda\xbe"
_BSD_TYPES = {0: "Unused", 1: "Swap", 7: "4.2BSD", 8: "MSDOS", 9: "4.4LFS", 12: "ISO9660"}
_SUN_TYPES = ("Unassigned", "boot", "/", "swap", "/usr/", "backup", "stand", "/var/", "/home/")
_VTOC_MAGIC = 0x600DDEEE


def read(disk: Volume) -> list[Table]:
    tables = [_bsd(disk.peek(SECTOR, SECTOR)), _sparc(disk.peek(0, SECTOR))]
    tables.append(_solaris_x86(disk.peek(SECTOR, SECTOR)))
    return [table for table in tables if table and table.slots]


def _bsd(label: bytes) -> Table | None:
    for order in "<>" if label else "":
        first_magic, second_magic, count = struct.unpack_from(f"{order}I128xI2xH", label)
        if first_magic == second_magic == _BSD_MAGIC:
            entries = struct.iter_unpack(f"{order}II4xB3x", label[148:][: 16 * min(count, 22)])
            slots = [
                Slot(
                    first * SECTOR,
                    size * SECTOR,
                    f"{_BSD_TYPES.get(kind, 'Unknown')} ({kind:#04x})",
                )
                for size, first, kind in entries
            ]
            return Table("BSD", slots=[slot for slot in slots if slot.size])
    return None


def _sparc(label: bytes) -> Table | None:
    if label[-4:-2] != _SUN_MAGIC:
        return None
    heads, sectors = struct.unpack_from(">HH", label, 436)
    tags = struct.iter_unpack(">H2x", label[142:174])
    places = struct.iter_unpack(">II", label[444:508])
    return _sun(
        [(tag, at * heads * sectors, n) for (tag,), (at, n) in zip(tags, places, strict=True)]
    )


def _solaris_x86(label: bytes) -> Table | None:
    if int.from_bytes(label[12:16], "little") != _VTOC_MAGIC:
        return None
    return _sun(list(struct.iter_unpack("<H2xII", label[72 : 72 + 16 * 12])))


def _sun(entries: list[tuple[int, ...]]) -> Table:
    table = Table("Sun")
    for tag, first, count in entries:
        label = _SUN_TYPES[tag] if tag < len(_SUN_TYPES) else "Unknown Type"
        if count and (label, first) != ("backup", 0):  # that one is the whole disk
            table.slots.append(Slot(first * SECTOR, count * SECTOR, f"{label} ({tag:#04x})"))
    return table
