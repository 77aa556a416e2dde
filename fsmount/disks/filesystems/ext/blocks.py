"""Where a file's blocks lie: by a tree of extents, or by indirect blocks."""

from __future__ import annotations

import struct

from fsmount.disks import limits
from fsmount.disks.faults import FAULTS, cause
from fsmount.disks.filesystems.ext.inode import HAS_EXTENTS, Inode
from fsmount.disks.filesystems.ext.superblock import ATTRIBUTE_INODES, CLUSTERS, Superblock
from fsmount.disks.maps import UNMAPPED, FileMap
from fsmount.disks.volume import Volume
from fsmount.errors import DamageError
from fsmount.streams.base import Slice, Stream
from fsmount.streams.fill import ZEROS

_NODE_MAGIC = 0xF30A
# magic, entries, depth
_NODE = struct.Struct("<HH2xH4x")
# first block of the file, length, place
_EXTENT = struct.Struct("<IHHI")
# first block of the file, the child's place
_INDEX = struct.Struct("<IIH2x")
_UNWRITTEN = 0x8000
_ONLY_EXTENT = struct.Struct(_NODE.format + _EXTENT.format[1:])
_DIRECT = 12
_MOST_BLOCKS = 1 << 32


class Blocks:
    def __init__(self, volume: Volume, superblock: Superblock) -> None:
        self.volume = volume
        self.size = superblock.block_size
        self.data = Slice(volume.stream, 0, superblock.size)
        self._superblock = superblock

    def read(self, number: int) -> bytes:
        return self.volume.read(number * self.size, self.size)

    def content(self, inode: Inode) -> Stream:
        if inode.size > _MOST_BLOCKS * self.size:
            raise DamageError("its size is more than the file system allows")
        if inode.flags & HAS_EXTENTS and (whole := self._in_one_piece(inode)):
            return whole
        walk = _Walk(self, inode.size)
        if inode.flags & HAS_EXTENTS:
            walk.extents(inode.pointers, 0, _MOST_BLOCKS, None)
        else:
            walk.pointers(inode.pointers)
        # Deleting a file may clear its map, and leave its size.
        is_cleared = not inode.links and not walk.found
        has_lost = walk.is_whole and self._counts_more(inode, walk.found)
        return walk.map.stream(UNMAPPED if is_cleared or has_lost else ZEROS)

    def _in_one_piece(self, inode: Inode) -> Stream | None:
        """Most files are, and making their map would take longer than reading them."""
        magic, count, depth, first, length, high, low = _ONLY_EXTENT.unpack_from(inode.pointers)
        start = (high << 32 | low) * self.size
        if (magic, count, depth, first) != (_NODE_MAGIC, 1, 0, 0) or length > _UNWRITTEN:
            return None
        is_held = 0 < inode.size <= length * self.size and start < self.data.size
        return Slice(self.data, start, inode.size) if is_held else None

    def _counts_more(self, inode: Inode, found: int) -> bool:
        """A wiped pointer looks like a hole. But the inode has counted the block that it led to."""
        has_attributes = inode.attribute_block or any(inode.attribute_area)
        if has_attributes and self._superblock.incompatible & ATTRIBUTE_INODES:
            return False  # their blocks are counted too
        if self._superblock.read_only & CLUSTERS:  # whole clusters are counted
            return bool(inode.allocated) and not (found or inode.attribute_block)
        return inode.allocated // self.size > found + bool(inode.attribute_block)


class _Walk:
    """A block of the map that cannot be read costs the range that it covers."""

    def __init__(self, blocks: Blocks, size: int) -> None:
        self._blocks = blocks
        self._unit = blocks.size
        self._seen: set[int] = set()
        self.map = FileMap(size)
        self.found = 0
        self.is_whole = True

    def _add(self, first: int, count: int, block: int) -> None:
        self.found += count
        self.map.add(first * self._unit, count * self._unit, self._blocks.data, block * self._unit)

    def _lose(self, first: int, stop: int, fault: BaseException) -> None:
        start, self.is_whole = max(self.map.end, first * self._unit), False
        reason = f"the map of its blocks cannot be read: {cause(fault)}"
        self.map.lose(start, max(0, stop * self._unit - start), reason)

    def _visit(self, block: int) -> bytes:
        if block in self._seen:
            raise DamageError("it loops")
        self._seen.add(block)
        self.found += 1
        return self._blocks.read(block)

    def extents(self, node: bytes, first: int, stop: int, expected_depth: int | None) -> None:
        magic, count, depth = _NODE.unpack_from(node)
        entries = node[_NODE.size :][: count * _EXTENT.size]
        if magic != _NODE_MAGIC or expected_depth not in (None, depth) or len(entries) < 12 * count:
            raise DamageError("its tree of extents is corrupt")
        if not limits.TREE_DEPTH.check(depth):
            for start, length, high, low in _EXTENT.iter_unpack(entries):
                if not length or not first <= start < stop:
                    raise DamageError("its tree of extents is corrupt")
                if length <= _UNWRITTEN:
                    self._add(start, length, high << 32 | low)
                else:
                    self.found += length - _UNWRITTEN
                    self.map.fill(start * self._unit, (length - _UNWRITTEN) * self._unit)
            return
        children = list(_INDEX.iter_unpack(entries))
        starts = [first] + [start for start, _, _ in children[1:]] + [stop]
        for (_, low, high), start, end in zip(children, starts, starts[1:], strict=False):
            if not start < end <= stop:
                raise DamageError("its tree of extents is corrupt")
            try:
                self.extents(self._visit(high << 32 | low), start, end, depth - 1)
            except FAULTS as fault:
                self._lose(start, end, fault)

    def pointers(self, area: bytes) -> None:
        pointers, first = struct.unpack("<15I", area), _DIRECT
        self._direct(pointers[:_DIRECT], 0)
        for level, block in enumerate(pointers[_DIRECT:], 1):
            self._indirect(block, first, level)
            first += (self._unit // 4) ** level

    def _indirect(self, block: int, first: int, level: int) -> None:
        if not block:
            return
        fan = self._unit // 4
        try:
            pointers = struct.unpack(f"<{fan}I", self._visit(block))
        except DamageError as damage:
            self._lose(first, first + fan**level, damage)
            return
        if level == 1:
            self._direct(pointers, first)
        else:
            for index, child in enumerate(pointers):
                self._indirect(child, first + index * fan ** (level - 1), level - 1)

    def _direct(self, pointers: tuple[int, ...], first: int) -> None:
        if pointers[0] and pointers == tuple(range(pointers[0], pointers[0] + len(pointers))):
            self._add(first, len(pointers), pointers[0])
        else:
            for index, block in enumerate(pointers, first):
                if block:
                    self._add(index, 1, block)
