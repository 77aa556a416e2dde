"""ext2, ext3 and ext4."""

from __future__ import annotations

from fsmount.disks.filesystems.ext.filesystem import Ext
from fsmount.disks.filesystems.ext.superblock import find_superblock
from fsmount.disks.volume import Volume

KIND = "ext"


def find(volume: Volume, spare: bool) -> Ext | None:
    superblock = find_superblock(volume, spare)
    return Ext(volume, superblock) if superblock else None
