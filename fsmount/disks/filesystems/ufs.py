"""UFS1 and UFS2, of the BSDs and Solaris. A key is an inode's number."""

from __future__ import annotations

import os
import stat
import struct
from collections.abc import Iterator
from typing import NamedTuple

from fsmount.disks import limits
from fsmount.disks.faults import FAULTS, Lost, Sparing, cause, ignore
from fsmount.disks.filesystems.base import SECOND, Entry, FileSystem, name_only
from fsmount.disks.maps import UNMAPPED, FileMap, blocks_of
from fsmount.disks.volume import Volume
from fsmount.errors import DamageError
from fsmount.streams.base import Bytes, Stream
from fsmount.streams.fill import ZEROS
from fsmount.tree.metadata import LONGEST_LINK, TYPE_BITS, State

KIND = "UFS"
_PLACES = (65536, 8192, 262144)
_VERSIONS = {0x00011954: 1, 0x19540119: 2}
# the inodes' fragment in a group, the two fields of its stagger, groups, block size, fragment size,
# inodes and fragments in a group, magic
_SUPERBLOCK = "16xI4xIi12xIII128xII1180xI"
# mode, links, size, three times with their nanoseconds, pointers, sectors, owner, group
_OLD_INODE = "HH4xQiIiIiI60s4xI4xII8x"
# mode, links, owner, group, size, sectors, four times, nanoseconds, attributes' size, pointers
_NEW_INODE = "HHII4xQQ4q4I12xI16x120s24x"
_ROOT, _DIRECT, _FOLDER_BLOCK = 2, 12, 512
_DOTS = (b".", b"..")


class _Inode(NamedTuple):
    entry: Entry
    pointers: bytes
    allocated: int  # bytes of data and of indirect blocks


def find(volume: Volume, spare: bool) -> Ufs | None:
    for place in () if spare else _PLACES:
        raw = volume.peek(place, struct.calcsize(_SUPERBLOCK))
        for order in "<>" if raw else "":
            *geometry, magic = struct.unpack(order + _SUPERBLOCK, raw)
            if magic in _VERSIONS:
                return Ufs(volume, order, _VERSIONS[magic], geometry)
    return None


class Ufs(FileSystem):
    time_digits = 0

    def __init__(self, volume: Volume, order: str, version: int, geometry: list[int]) -> None:
        self.kind = f"UFS{version}"
        self._volume = volume
        self._order = order
        self._is_old = version == 1
        self._layout = struct.Struct(order + (_OLD_INODE if self._is_old else _NEW_INODE))
        self._pointer = "I" if self._is_old else "Q"
        self._table, self._stagger, self._mask, groups, self._block, self._fragment = geometry[:6]
        self._per_group, self._group_fragments = geometry[6:]
        self._inodes = groups * self._per_group
        if not (512 <= self._fragment <= self._block <= 65536 and self._block.bit_count() == 1):
            raise DamageError("its superblock is corrupt")

    def _inode(self, number: int, name: bytes = b"") -> _Inode:
        if not 0 < number < self._inodes:
            raise DamageError(f"there is no inode {number}")
        group, index = divmod(number, self._per_group)
        table = group * self._group_fragments + self._table
        table += self._stagger * (group & ~self._mask) if self._is_old else 0
        raw = self._volume.read(
            table * self._fragment + index * self._layout.size, self._layout.size
        )
        if self._is_old:
            mode, links, size, a, an, m, mn, c, cn, pointers, sectors, uid, gid = (
                self._layout.unpack(raw)
            )
            b = bn = other = 0
        else:
            mode, links, uid, gid, size, sectors, a, m, c, b, mn, an, cn, bn, other, pointers = (
                self._layout.unpack(raw)
            )
        times = a * SECOND + an, m * SECOND + mn, c * SECOND + cn, b * SECOND + bn
        entry = Entry(name, number, mode, size, number, times, uid, gid, links)
        return _Inode(entry, pointers, sectors * 512 - -(-other // self._fragment) * self._fragment)

    def root(self) -> Entry:
        return self._inode(_ROOT).entry

    def children(self, folder: int, lost: Lost) -> Iterator[Entry]:
        for block in self._folder_blocks(folder, lost):
            with Sparing(lost):
                for _, _, name, number in self._records(block):
                    if number and name not in _DOTS:
                        yield self._child(name, number, deleted=False)

    def deleted_children(self, folder: int) -> Iterator[Entry]:
        """A deleted record is swallowed by the one before it."""
        for block in self._folder_blocks(folder, ignore):
            with Sparing(ignore):
                for at, end, name, _ in self._records(block):
                    while (at := at + (len(name) + 12 & ~3)) + 8 < end:
                        number, _, name = self._record(block[:end], at)
                        if not name or 0 in name:
                            break
                        yield self._child(name, number, deleted=True)

    def _folder_blocks(self, folder: int, lost: Lost) -> Iterator[bytes]:
        content = self.content(folder)
        if not 0 < limits.FOLDER_SIZE.check(content.size) <= self._volume.size:
            raise DamageError("its size is impossible")
        return (block for _, block in blocks_of(content, _FOLDER_BLOCK, lost))

    def _record(self, block: bytes, at: int) -> tuple[int, int, bytes]:
        number, step, kind, length = struct.unpack_from(f"{self._order}IHBB", block, at)
        # Solaris has no type, and 16 bits for the length.
        return number, step, block[at + 8 : at + 8 + (length or kind)]

    def _records(self, block: bytes) -> Iterator[tuple[int, int, bytes, int]]:
        at = 0
        while at < len(block):
            number, step, name = self._record(block, at)
            if step < 8 + len(name) or step % 4 or at + step > len(block):
                raise DamageError("a block of it is corrupt")
            yield at, at + step, name, number
            at += step

    def _child(self, name: bytes, number: int, deleted: bool) -> Entry:
        try:
            found = self._inode(number, name)
        except FAULTS as fault:
            return name_only(name, number, 0, cause(fault), deleted)
        entry, kind = found.entry, found.entry.mode & TYPE_BITS
        if deleted:
            entry.state = State.DELETED_REALLOC if entry.links else State.DELETED
        elif not kind or not entry.links:
            return name_only(name, number, 0, "its inode is wiped, or is not in use")
        if kind == stat.S_IFLNK and entry.size <= LONGEST_LINK:
            with Sparing(ignore):  # whoever reads the link meets the damage
                entry.link = bytes(self.content(number).read(0, entry.size))
        elif kind in (stat.S_IFCHR, stat.S_IFBLK):
            (device,) = struct.unpack_from(self._order + self._pointer, found.pointers)
            entry.device = os.makedev(device >> 8 & 0xFF, device & 0xFF)
        elif kind == stat.S_IFREG and found.allocated < entry.size:
            entry.allocated = max(1, found.allocated)
        return entry

    def content(self, key: int) -> Stream:
        entry, area, allocated = self._inode(key)
        if stat.S_ISLNK(entry.mode) and not allocated:
            return Bytes(area[: entry.size])
        found, seen = FileMap(entry.size), set()
        fan = self._block // struct.calcsize(self._pointer)

        def walk(fragment: int, start: int, level: int) -> int:
            """Returns the bytes that it has found in use."""
            if not fragment or start >= entry.size:
                return 0
            if not level:
                found.add(start, self._block, self._volume.stream, fragment * self._fragment)
                return self._block
            if fragment in seen:
                raise DamageError("the map of its blocks loops")
            seen.add(fragment)
            try:
                raw = self._volume.read(fragment * self._fragment, self._block)
            except DamageError as damage:
                found.lose(start, self._block * fan**level, cause(damage))
                return 0
            step = self._block * fan ** (level - 1)
            below = enumerate(struct.unpack(f"{self._order}{fan}{self._pointer}", raw))
            return self._block + sum(walk(each, start + n * step, level - 1) for n, each in below)

        start = used = 0
        for place, fragment in enumerate(struct.unpack(f"{self._order}15{self._pointer}", area)):
            level = max(0, place - _DIRECT + 1)
            used += walk(fragment, start, level)
            start += self._block * fan**level
        # A wiped pointer looks like a hole. But the inode has counted the block that it led to,
        # and a file's last block is never a hole.
        return found.stream(ZEROS if used >= allocated and found.end >= entry.size else UNMAPPED)
