"""APFS."""

from __future__ import annotations

from fsmount.disks.filesystems.apfs.container import ApfsContainer, first_superblock
from fsmount.disks.volume import Volume

KIND = ApfsContainer.kind


def find(volume: Volume, spare: bool) -> ApfsContainer | None:
    first = first_superblock(volume, spare)
    return ApfsContainer(volume, first) if first else None
