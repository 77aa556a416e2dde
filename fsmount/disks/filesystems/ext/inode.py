"""An inode's fields."""

from __future__ import annotations

import os
import stat
import struct
from typing import NamedTuple

from fsmount.disks.filesystems.base import SECOND
from fsmount.disks.filesystems.ext.superblock import HUGE_FILE, LARGE_FOLDERS, Superblock
from fsmount.tree.metadata import TYPE_BITS, Times

OLD_SIZE = 128
_OLD = struct.Struct("<HHI3iIHHII4x60s4xII")
# the high parts of the count of sectors, the attribute block, the uid and the gid
_HIGH, _HIGH_AT = struct.Struct("<4H"), 116
# their length; the extras of change, modification and access; birth and its extra
_NEW = struct.Struct("<H2x3IiI")
ENCRYPTED, INDEXED, _HUGE, HAS_EXTENTS, INLINE = 0x800, 0x1000, 0x40000, 0x80000, 0x10000000


class Inode(NamedTuple):
    number: int
    mode: int
    size: int
    uid: int
    gid: int
    links: int
    times: Times
    flags: int
    allocated: int  # in bytes, with the blocks of its maps and attributes
    pointers: bytes
    attribute_block: int
    attribute_area: bytes  # the end of the inode itself
    deleted: int  # the time

    @property
    def is_freed(self) -> bool:
        return not self.links or bool(self.deleted)

    @property
    def device(self) -> int:
        narrow, wide = struct.unpack_from("<II", self.pointers)
        if narrow:
            return os.makedev(narrow >> 8 & 0xFF, narrow & 0xFF)
        return os.makedev(wide >> 8 & 0xFFF, wide & 0xFF | wide >> 12 & 0xFFF00)


def parse(number: int, raw: bytes, superblock: Superblock) -> Inode:
    mode, uid, size, a, c, m, deleted, gid, links, sectors, flags, pointers, block, size_high = (
        _OLD.unpack_from(raw)
    )
    sectors_high, block_high, uid_high, gid_high = _HIGH.unpack_from(raw, _HIGH_AT)
    if mode & TYPE_BITS == stat.S_IFREG or superblock.incompatible & LARGE_FOLDERS:
        size |= size_high << 32
    unit = 512
    if superblock.read_only & HUGE_FILE:
        sectors |= sectors_high << 32
        unit = superblock.block_size if flags & _HUGE else unit
    if len(raw) > OLD_SIZE:
        used = OLD_SIZE + (raw[OLD_SIZE] | raw[OLD_SIZE + 1] << 8)
        _, c_more, m_more, a_more, b, b_more = _NEW.unpack_from(
            raw[OLD_SIZE:used].ljust(_NEW.size, b"\0")
        )
        # An extra is two more bits of seconds, and then the nanoseconds.
        times = (
            (a + ((a_more & 3) << 32)) * SECOND + (a_more >> 2),
            (m + ((m_more & 3) << 32)) * SECOND + (m_more >> 2),
            (c + ((c_more & 3) << 32)) * SECOND + (c_more >> 2),
            (b + ((b_more & 3) << 32)) * SECOND + (b_more >> 2),
        )
    else:
        used, times = OLD_SIZE, (a * SECOND, m * SECOND, c * SECOND, 0)
    uid, gid, block = uid_high << 16 | uid, gid_high << 16 | gid, block_high << 32 | block
    allocated, area = sectors * unit, raw[used:]
    return tuple.__new__(
        Inode,
        (
            number,
            mode,
            size,
            uid,
            gid,
            links,
            times,
            flags,
            allocated,
            pointers,
            block,
            area,
            deleted,
        ),
    )
