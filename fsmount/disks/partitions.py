"""Finds a disk's partitions, and opens the file systems in them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pytsk3

from fsmount.disks import tables
from fsmount.disks.tables import Table
from fsmount.disks.tsk import TskImage
from fsmount.evidence.container import Image, Partition
from fsmount.streams.base import Slice, Stream

_FILE_SYSTEMS = {
    int(getattr(pytsk3, f"TSK_FS_TYPE_{constant}")): name
    for constant, name in {
        "NTFS": "NTFS",
        "FAT12": "FAT12",
        "FAT16": "FAT16",
        "FAT32": "FAT32",
        "EXFAT": "exFAT",
        "EXT2": "ext2",
        "EXT3": "ext3",
        "EXT4": "ext4",
        "HFS": "HFS+",
        "ISO9660": "ISO 9660",
        "FFS1": "UFS1",
        "FFS1B": "UFS1",
        "FFS2": "UFS2",
        "YAFFS2": "YAFFS2",
    }.items()
}
# offset, magic, name
_UNSUPPORTED = (
    (3, b"-FVE-FS-", "BitLocker"),
    (0, b"LUKS\xba\xbe", "LUKS"),
    (512, b"LABELONE", "LVM"),
    (32, b"NXSB", "APFS"),
    (0, b"XFSB", "XFS"),
    (65600, b"_BHRfS_M", "Btrfs"),
    (4086, b"SWAPSPACE2", "swap"),
)


@dataclass
class Volume:
    """A partition, with its file system if the library can open one."""

    partition: Partition
    stream: Stream
    image: TskImage
    file_system: Any = None


@dataclass
class Layout:
    table: Table
    volumes: list[Volume]

    @property
    def recognised(self) -> int:
        return sum(volume.partition.file_system is not None for volume in self.volumes)


def find_layout(image: Image, prefix: str) -> Layout:
    """An MBR does not say what its unit is, and a boot sector can pass for an MBR.

    So each reading is tried, and the one that finds most file systems wins.
    """
    disk = image.stream
    first = _open_table(disk, tables.read_table(disk), prefix)
    layouts = [first]
    if first.table.kind in (None, "MBR") and not 0 < first.recognised == len(first.volumes):
        large = _open_table(disk, tables.read_large_mbr(disk), prefix)
        if large.recognised or (first.volumes and image.sector_size == tables.LARGE_SECTOR):
            layouts.insert(0 if image.sector_size == tables.LARGE_SECTOR else 1, large)
    layouts = [layout for layout in layouts if layout.volumes]
    if not any(layout.recognised for layout in layouts):
        whole = _open_volume(disk, Partition(f"{prefix}p1", 0, disk.size, "the whole image"))
        faults = [] if whole.partition.file_system else first.table.faults
        layouts.append(Layout(Table(faults=faults), [whole]))
    return max(layouts, key=lambda layout: layout.recognised)


def _open_table(disk: Stream, table: Table, prefix: str) -> Layout:
    partitions = (Partition(f"{prefix}p{n}", *slot) for n, slot in enumerate(table.slots, 1))
    return Layout(table, [_open_volume(disk, partition) for partition in partitions])


def _open_volume(disk: Stream, partition: Partition) -> Volume:
    stream = Slice(disk, partition.offset, partition.size)
    volume = Volume(partition, stream, TskImage(stream))
    head = volume.image.read(0, 68 * 1024)
    for offset, magic, name in _UNSUPPORTED:
        if head.startswith(magic, offset):
            partition.file_system = name
            return volume
    try:
        volume.file_system = pytsk3.FS_Info(volume.image)
    except OSError:
        return volume
    partition.file_system = _FILE_SYSTEMS.get(int(volume.file_system.info.ftype), "other")
    return volume
