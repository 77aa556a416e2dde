"""What the library passes over in ext2, 3 and 4: the epoch of a time, and a journal in use."""

from __future__ import annotations

import struct
from functools import lru_cache

from fsmount.errors import DamageError
from fsmount.streams.base import Stream
from fsmount.tree.metadata import Times

_SUPERBLOCK_OFFSET = 1024
# first data block, log2 of the block size in KiB, inodes in a group, revision, inode size,
# incompatible features, descriptor size
_SUPERBLOCK = struct.Struct("<20xII12xI32xI8xH6xI154xH")
_NEEDS_RECOVERY, _WIDE_DESCRIPTORS = 0x04, 0x80
# access, change and modification seconds, flags; the length of the rest, and then
# the change, modification and access extras, birth seconds, birth extra
_INODE = struct.Struct("<8x3i12xI92xH2x3IiI")
_OLD_INODE_SIZE = 128
_INLINE_DATA = 0x10000000


class Inodes:
    def __init__(self, volume: Stream) -> None:
        self._volume = volume
        superblock = _SUPERBLOCK.unpack(volume.read(_SUPERBLOCK_OFFSET, _SUPERBLOCK.size))
        first_block, shift, per_group, revision, inode_size, features, descriptor_size = superblock
        self.needs_recovery = bool(features & _NEEDS_RECOVERY)
        self._block_size = 1024 << min(shift, 6)
        self._inodes_per_group = max(1, per_group)
        self._inode_size = inode_size if revision else _OLD_INODE_SIZE
        self._descriptors = (first_block + 1) * self._block_size
        self._descriptor_size = max(32, descriptor_size if features & _WIDE_DESCRIPTORS else 0)
        self._table = lru_cache(1024)(self._find_table)

    def _find_table(self, group: int) -> int:
        size = self._descriptor_size
        descriptor = self._volume.read(self._descriptors + group * size, size)
        return int(
            int.from_bytes(descriptor[8:12] + descriptor[40:44], "little") * self._block_size
        )

    def _read(self, inode: int) -> bytes:
        group, index = divmod(inode - 1, self._inodes_per_group)
        at = self._table(group) + index * self._inode_size
        raw = bytes(self._volume.read(at, min(self._inode_size, _INODE.size)))
        used = _OLD_INODE_SIZE + int.from_bytes(raw[_OLD_INODE_SIZE:][:2], "little")
        return raw[:used].ljust(_INODE.size, b"\0")

    def times(self, inode: int, as_unsigned: Times) -> Times:
        """The times as Linux reads them. The library takes their low 32 bits as unsigned."""
        a, c, m, _, _, c_extra, m_extra, a_extra, b, b_extra = _INODE.unpack(self._read(inode))
        if [s & 0xFFFFFFFF for s in (a, m, c)] != [time // 10**9 for time in as_unsigned[:3]]:
            raise DamageError("its inode is not where it should be")
        return _time(a, a_extra), _time(m, m_extra), _time(c, c_extra), _time(b, b_extra)

    def is_inline(self, inode: int) -> bool:
        return bool(_INODE.unpack(self._read(inode))[3] & _INLINE_DATA)


def _time(seconds: int, extra: int) -> int:
    return (seconds + ((extra & 3) << 32)) * 10**9 + (extra >> 2)
