"""What a boot sector says of where the tables and the clusters lie."""

from __future__ import annotations

import struct
from typing import NamedTuple

from fsmount.disks.volume import Volume
from fsmount.errors import DamageError

# sector size, sectors in a cluster, reserved sectors, tables, entries of the root, sectors, medium,
# sectors in a table, sectors again; for FAT32: sectors in a table, flags, the root's cluster
_FAT = struct.Struct("<11xHBHBHHBH8xIIH2xI2xH")
# sectors; the first table's sector and length; the first cluster's sector, clusters, the root's
# cluster, flags, log2 of the sector size and of the sectors in a cluster, tables
_EXFAT = struct.Struct("<72xQ5I6xHBBB")
_SECTOR_SIZES = (512, 1024, 2048, 4096)
_FAT_SPARE, _EXFAT_SPARE = 6, 12
_NOT_MIRRORED = 0x80
FIRST_CLUSTER = 2


class Geometry(NamedTuple):
    """Offsets and sizes are in bytes."""

    kind: str
    bits: int  # of an entry in the table
    tables: list[int]  # those that are kept up to date
    data: int  # where the root of FAT12 and FAT16 lies, and else the first cluster
    root_size: int  # 0 if the root is in clusters
    root_cluster: int
    cluster_size: int
    clusters: int

    def offset(self, cluster: int) -> int:
        return self.data + self.root_size + (cluster - FIRST_CLUSTER) * self.cluster_size

    def holds(self, cluster: int) -> bool:
        return FIRST_CLUSTER <= cluster < FIRST_CLUSTER + self.clusters


def of_fat(volume: Volume, spare: bool) -> Geometry | None:
    """There is no signature, and not every writer ends the sector with 55 AA."""
    for at in (_FAT_SPARE * size for size in _SECTOR_SIZES) if spare else (0,):
        boot = volume.peek(at, _FAT.size).ljust(_FAT.size, b"\0")
        unit, per_cluster, reserved, count, roots, few, medium, short, *rest = _FAT.unpack(boot)
        many, long, flags, root_cluster, spare_sector = rest
        if (
            unit not in _SECTOR_SIZES
            or per_cluster.bit_count() != 1
            or not (reserved and 0 < count <= 8 and (short or long))
            or (medium < 0xF8 and medium != 0xF0)
            or (spare and (short or spare_sector * unit != at))
        ):
            continue
        length = (short or long) * unit
        tables = [reserved * unit + number * length for number in range(count)]
        data, root_size = tables[-1] + length, -(-roots * 32 // unit) * unit
        clusters = ((few or many) * unit - data - root_size) // (per_cluster * unit)
        bits = 32 if not short else 12 if clusters < 4085 else 16
        if clusters < 1 or (bits != 32 and not roots):
            continue
        if bits == 32 and flags & _NOT_MIRRORED:
            tables = [tables[min(flags & 15, count - 1)]]
        # Entries from FF7 up are marks, and no table has more entries than fit in it.
        clusters = min(clusters, length * 8 // bits - 2, (1 << min(bits, 28)) - 11)
        root = root_cluster if bits == 32 else 0
        return Geometry(
            f"FAT{bits}", bits, tables, data, root_size, root, per_cluster * unit, clusters
        )
    return None


def of_exfat(volume: Volume, spare: bool) -> Geometry | None:
    for at in (_EXFAT_SPARE * size for size in _SECTOR_SIZES) if spare else (0,):
        boot = volume.peek(at, _EXFAT.size)
        if boot[3:11] == b"EXFAT   ":
            _, table, length, data, clusters, root, flags, shift, more, count = _EXFAT.unpack(boot)
            if not 9 <= shift <= 12 or shift + more > 25 or not table:
                raise DamageError("its boot sector is corrupt")
            active = table + length * (flags & 1 if count > 1 else 0)
            clusters = min(clusters, 0xFFFFFFF5)
            return Geometry(
                "exFAT", 32, [active << shift], data << shift, 0, root, 1 << shift + more, clusters
            )
    return None
