"""FAT12, FAT16, FAT32 and exFAT."""

from __future__ import annotations

from fsmount.disks.filesystems.fat import geometry
from fsmount.disks.filesystems.fat.exfat import Exfat
from fsmount.disks.filesystems.fat.filesystem import FatFamily
from fsmount.disks.filesystems.fat.vfat import Vfat
from fsmount.disks.volume import Volume

KIND = "FAT"


def find(volume: Volume, spare: bool) -> FatFamily | None:
    if found := geometry.of_exfat(volume, spare):
        return Exfat(volume, found)
    found = geometry.of_fat(volume, spare)
    return Vfat(volume, found) if found else None
