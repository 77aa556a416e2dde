"""The superblock and the group descriptors: where inodes lie."""

from __future__ import annotations

import struct
from functools import lru_cache
from typing import NamedTuple

from fsmount.disks.faults import cause
from fsmount.disks.volume import Volume
from fsmount.doubts import Kind
from fsmount.errors import DamageError

_AT, _MAGIC = 1024, 0xEF53
_FIELDS = struct.Struct("<II12xII4xI4xI12xH18xI8xHHIII150xH4xI72xI248xII")
_HAS_JOURNAL, _SPARSE_SUPER_2 = 0x4, 0x200
_SPARSE_SUPER, HUGE_FILE, CLUSTERS, _GROUP_SUMS = 0x1, 0x8, 0x200, 0x10 | 0x400
FILE_TYPES, NEEDS_RECOVERY, _JOURNAL_DEVICE, _META_GROUPS = 0x2, 0x4, 0x8, 0x10
_EXTENTS, _WIDE, ATTRIBUTE_INODES, LARGE_FOLDERS = 0x40, 0x80, 0x400, 0x4000
# Left out: compression, and data in folder entries. Neither was ever in Linux.
KNOWN_FEATURES = 0x3E7DE
_INODES_UNUSED = 0x1
# Where the second group begins, for each block size: with the usual groups, or smaller ones.
_SPARE_PLACES = [
    ((8 * size >> shift) + (size == 1024)) * size
    for shift in range(6)
    for size in (1024, 2048, 4096)
]


class Superblock(NamedTuple):
    inodes: int
    blocks_low: int
    first_block: int
    block_shift: int
    blocks_per_group: int
    inodes_per_group: int
    magic: int
    revision: int
    stated_inode_size: int
    group: int
    compatible: int
    incompatible: int
    read_only: int
    stated_descriptor_size: int
    first_meta_group: int
    blocks_high: int
    first_spare_group: int
    second_spare_group: int

    @property
    def kind(self) -> str:
        if self.incompatible & _EXTENTS:
            return "ext4"
        return "ext3" if self.compatible & _HAS_JOURNAL else "ext2"

    @property
    def block_size(self) -> int:
        return 1024 << self.block_shift

    @property
    def size(self) -> int:
        high = self.blocks_high if self.incompatible & _WIDE else 0
        return (high << 32 | self.blocks_low) * self.block_size

    @property
    def inode_size(self) -> int:
        return self.stated_inode_size if self.revision else 128

    @property
    def descriptor_size(self) -> int:
        return max(32, self.stated_descriptor_size) if self.incompatible & _WIDE else 32


def find_superblock(volume: Volume, spare: bool) -> Superblock | None:
    for offset in _SPARE_PLACES if spare else (_AT,):
        found = Superblock._make(
            _FIELDS.unpack(volume.peek(offset, _FIELDS.size).ljust(_FIELDS.size))
        )
        if found.magic != _MAGIC or found.block_shift > 6 or found.incompatible & _JOURNAL_DEVICE:
            continue
        if spare and offset != (found.first_block + found.blocks_per_group) * found.block_size:
            continue
        if (
            not 0 < found.inodes_per_group <= 8 * found.block_size
            or not found.blocks_per_group
            or not 128 <= found.inode_size <= found.block_size
            or found.descriptor_size > found.block_size
        ):
            raise DamageError("its superblock is corrupt")
        return found
    return None


class Group(NamedTuple):
    bitmap: int  # of the inodes, in bytes from the start
    table: int
    used: int  # so many of its inodes have ever been written


class Groups:
    def __init__(self, volume: Volume, superblock: Superblock) -> None:
        self._volume = volume
        self._super = superblock
        self.count = -(-superblock.inodes // superblock.inodes_per_group)
        self.get = lru_cache(4096)(self._load)

    def _load(self, number: int) -> Group:
        first, spare = self._places(number)
        try:
            return self._parse(first)
        except DamageError as damage:
            why = cause(damage)
        try:
            group = self._parse(spare)
        except DamageError as damage:
            cause(damage)
            raise DamageError(why) from None
        self._volume.caution(Kind.BACKUP_USED, "has lost group descriptors, so copies are used")
        # A copy is as old as the file system, so it does not know which inodes are in use.
        return group._replace(used=self._super.inodes_per_group)

    def _places(self, number: int) -> tuple[int, int]:
        """Of a group's descriptor, and of its first copy."""
        sb = self._super
        per_block = sb.block_size // sb.descriptor_size
        block, index = divmod(number, per_block)
        if sb.incompatible & _META_GROUPS and block >= sb.first_meta_group:
            blocks = [self._after_superblock(block * per_block + copy) for copy in (0, 1)]
        else:
            copy = sb.first_spare_group if sb.compatible & _SPARSE_SUPER_2 else 1
            blocks = [self._after_superblock(group) + block for group in (0, copy)]
        first, spare = (each * sb.block_size + index * sb.descriptor_size for each in blocks)
        return first, spare

    def _after_superblock(self, group: int) -> int:
        """The first block of a group that is no superblock."""
        sb = self._super
        if not group:
            return _AT // sb.block_size + 1
        if sb.compatible & _SPARSE_SUPER_2:
            has_copy = group in (sb.first_spare_group, sb.second_spare_group)
        else:
            # Group 1, and the powers of 3, 5 and 7.
            is_power = any(base**32 % group == 0 for base in (3, 5, 7))
            has_copy = is_power or not sb.read_only & _SPARSE_SUPER
        return sb.first_block + group * sb.blocks_per_group + has_copy

    def _parse(self, offset: int) -> Group:
        sb = self._super
        raw = self._volume.read(offset, min(64, sb.descriptor_size)).ljust(64, b"\0")
        bitmap, table, flags, unused, *high = struct.unpack_from("<4xII6xH8xH6xII6xH", raw)
        bitmap, table = (
            (high[0] << 32 | bitmap) * sb.block_size,
            (high[1] << 32 | table) * sb.block_size,
        )
        if not (0 < table < sb.size and 0 < bitmap < sb.size):
            raise DamageError("the descriptor of its group is corrupt")
        used = sb.inodes_per_group
        if sb.read_only & _GROUP_SUMS:
            used = 0 if flags & _INODES_UNUSED else max(0, used - (high[2] << 16 | unused))
        return Group(bitmap, table, used)
