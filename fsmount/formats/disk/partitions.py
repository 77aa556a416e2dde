"""Finds a disk's partitions, and opens the file systems in them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import pytsk3

from fsmount.formats.container import Image, Partition
from fsmount.formats.disk.tsk import TskImage
from fsmount.streams.base import Slice, Stream, read_window
from fsmount.text import decode

_SECTOR, _LARGE_SECTOR = 512, 4096
_TABLES = {
    int(pytsk3.TSK_VS_TYPE_DOS): "MBR",
    int(pytsk3.TSK_VS_TYPE_GPT): "GPT",
    int(pytsk3.TSK_VS_TYPE_MAC): "APM",
    int(pytsk3.TSK_VS_TYPE_BSD): "BSD",
    int(pytsk3.TSK_VS_TYPE_SUN): "Sun",
}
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
    table: str | None = None
    sector_size: int = _SECTOR
    volumes: list[Volume] = field(default_factory=list)

    @property
    def recognised(self) -> int:
        return sum(volume.partition.file_system is not None for volume in self.volumes)


class _SectorHeads(Stream):
    """The first 512 bytes of each large sector, as the library reads an MBR in no other unit."""

    def __init__(self, disk: Stream, sector_size: int) -> None:
        self._disk = disk
        self._sector_size = sector_size
        self.size = disk.size // sector_size * _SECTOR

    def read_into(self, offset: int, buffer: memoryview) -> None:
        while buffer:
            sector, within = divmod(offset, _SECTOR)
            piece, buffer = buffer[: _SECTOR - within], buffer[_SECTOR - within :]
            shift = sector * (self._sector_size - _SECTOR)
            read_window(self._disk, shift, offset, offset + len(piece), offset, piece)
            offset += len(piece)


def find_layout(image: Image, prefix: str) -> Layout:
    """An MBR does not say what its unit is, and a boot sector can pass for an MBR.

    So each reading is tried, and the one that finds most file systems wins.
    """
    disk = image.stream
    layouts = [_read_table(disk, _SECTOR, prefix)]
    first = layouts[0]
    if first.table in (None, "MBR") and not 0 < first.recognised == len(first.volumes):
        large = _read_table(disk, _LARGE_SECTOR, prefix)
        layouts.insert(0 if image.sector_size == _LARGE_SECTOR else 1, large)
    layouts = [layout for layout in layouts if layout.volumes]
    if not any(layout.recognised for layout in layouts):
        whole = Partition(f"{prefix}p1", 0, disk.size, "the whole image")
        layouts.append(Layout(volumes=[_open_volume(disk, whole)]))
    return max(layouts, key=lambda layout: layout.recognised)


def _read_table(disk: Stream, sector_size: int, prefix: str) -> Layout:
    is_large = sector_size != _SECTOR
    image = TskImage(_SectorHeads(disk, sector_size) if is_large else disk)
    try:
        table = pytsk3.Volume_Info(image, pytsk3.TSK_VS_TYPE_DOS) if is_large else _any_table(image)
    except OSError:
        return Layout()
    unit = sector_size if is_large else table.info.block_size
    layout = Layout(_TABLES.get(int(table.info.vstype), "unknown"), unit)
    for part in table:
        if part.flags & pytsk3.TSK_VS_PART_FLAG_ALLOC and 0 < part.len * unit < 1 << 63:
            name = f"{prefix}p{len(layout.volumes) + 1}"
            partition = Partition(
                name, part.start * unit, part.len * unit, decode(part.desc or b"")
            )
            layout.volumes.append(_open_volume(disk, partition))
    return layout


def _any_table(image: TskImage) -> Any:
    try:
        return pytsk3.Volume_Info(image)
    except OSError:
        # With tables of two kinds, as on install media, the library will not choose.
        try:
            return pytsk3.Volume_Info(image, pytsk3.TSK_VS_TYPE_GPT)
        except OSError:
            return pytsk3.Volume_Info(image, pytsk3.TSK_VS_TYPE_DOS)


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
