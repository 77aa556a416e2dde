"""Entries of an ext file system. A key is an inode's number."""

from __future__ import annotations

import stat
from collections.abc import Iterator

from fsmount.disks import limits
from fsmount.disks.faults import FAULTS, Lost, Sparing, cause, ignore
from fsmount.disks.filesystems.base import Entry, FileSystem, name_only
from fsmount.disks.filesystems.ext import attributes, folders, inode
from fsmount.disks.filesystems.ext.blocks import Blocks
from fsmount.disks.filesystems.ext.inode import ENCRYPTED, INLINE, Inode
from fsmount.disks.filesystems.ext.superblock import (
    KNOWN_FEATURES,
    NEEDS_RECOVERY,
    Groups,
    Superblock,
)
from fsmount.disks.maps import blocks_of, valid_up_to
from fsmount.disks.volume import Volume
from fsmount.doubts import Kind
from fsmount.errors import DamageError, UnsupportedError
from fsmount.streams.base import Bytes, Slice, Stream
from fsmount.tree.metadata import LONGEST_LINK, TYPE_BITS, State

_ROOT = 2
_MOST_INLINE = 1 << 32
_DOTS = (b".", b"..")
_IS_ENCRYPTED = "it is encrypted (fscrypt), and fsmount does not decrypt that"


class Ext(FileSystem):
    def __init__(self, volume: Volume, superblock: Superblock) -> None:
        self._volume = volume
        self._super = superblock
        self._inode_size = superblock.inode_size
        self._groups = Groups(volume, superblock)
        self._blocks = Blocks(volume, superblock)
        self.kind, self.size = superblock.kind, superblock.size
        self._value_bytes = 0
        self.time_digits = 9 if self.kind == "ext4" and self._inode_size > inode.OLD_SIZE else 0
        if superblock.incompatible & NEEDS_RECOVERY:
            what = "has a journal that is not replayed, so its latest changes may not show"
            volume.caution(Kind.FEATURE_IGNORED, what)
        if unknown := superblock.incompatible & ~KNOWN_FEATURES:
            raise UnsupportedError(f"it has features that fsmount does not know: {unknown:#x}")

    def _inode(self, number: int) -> Inode:
        if not 0 < number <= self._super.inodes:
            raise DamageError(f"there is no inode {number}")
        group, index = divmod(number - 1, self._super.inodes_per_group)
        at = self._groups.get(group).table + index * self._inode_size
        return inode.parse(number, self._volume.read(at, self._inode_size), self._super)

    def root(self) -> Entry:
        return self._entry(b"", self._inode(_ROOT))

    def children(self, folder: int, lost: Lost) -> Iterator[Entry]:
        for block in self._folder_blocks(self._inode(folder), lost):
            with Sparing(lost):
                for name, number, kind in folders.names(block):
                    if name not in _DOTS:
                        yield self._child(name, number, kind)

    def _child(self, name: bytes, number: int, kind: int) -> Entry:
        """A name is an entry, whatever the bitmap says."""
        try:
            found = self._inode(number)
        except FAULTS as fault:
            return name_only(name, number, kind, cause(fault))
        if not found.mode or not found.links:
            return name_only(name, number, kind, "its inode is wiped, or is not in use")
        return self._entry(name, found)

    def _entry(self, name: bytes, found: Inode) -> Entry:
        number, mode, size, uid, gid, links, times, flags, allocated, _, block, area, _ = found
        entry, kind = (
            Entry(name, number, mode, size, number, times, uid, gid, links),
            mode & TYPE_BITS,
        )
        if block or area.startswith(attributes.MAGIC):
            entry.xattrs = {}
            with Sparing(entry.incomplete):
                for attribute, value in attributes.attributes(found, self._blocks, self._value):
                    if attribute != attributes.INLINE_DATA:
                        entry.xattrs[attribute] = value
        if flags & ENCRYPTED:
            if kind == stat.S_IFDIR:
                entry.doubt(Kind.FEATURE_IGNORED, "is encrypted, so the names in it are ciphertext")
            else:
                entry.unreadable(_IS_ENCRYPTED)
        elif kind == stat.S_IFREG:
            if allocated < size and not flags & INLINE:
                entry.allocated = allocated or 1
        elif kind == stat.S_IFLNK and size <= LONGEST_LINK:
            with Sparing(ignore):  # whoever reads the link meets the damage
                entry.link = bytes(self._content(found).read(0, size))
        elif kind in (stat.S_IFCHR, stat.S_IFBLK):
            entry.device = found.device
        return entry

    def _value(self, number: int, size: int) -> bytes:
        self._value_bytes += limits.ATTRIBUTE_SIZE.check(size)
        limits.ATTRIBUTE_TOTAL.check(self._value_bytes)  # any number of entries may share one
        return bytes(self._blocks.content(self._inode(number)).read(0, size))

    def content(self, key: int) -> Stream:
        found = self._inode(key)
        if found.flags & ENCRYPTED:
            raise UnsupportedError(_IS_ENCRYPTED)
        return self._content(found)

    def _content(self, found: Inode) -> Stream:
        if found.flags & INLINE:
            held = found.pointers + self._inline_rest(found)
            # What it was extended by, with nothing written there, is a hole.
            return valid_up_to(Slice(Bytes(held), 0, found.size), len(held), _MOST_INLINE)
        if stat.S_ISLNK(found.mode) and found.size < len(found.pointers):
            return Bytes(found.pointers[: found.size])
        return self._blocks.content(found)

    def _inline_rest(self, found: Inode) -> bytes:
        in_inode = attributes.attributes(
            found._replace(attribute_block=0), self._blocks, self._value
        )
        for name, value in in_inode:
            if name == attributes.INLINE_DATA:
                return value
        raise DamageError("the attribute that holds its data is lost")

    def _folder_blocks(self, found: Inode, lost: Lost) -> Iterator[bytes]:
        if found.flags & INLINE:
            yield found.pointers[4:]  # after the parent's number
            yield self._inline_rest(found)
        elif not found.size:
            lost("its size is 0")
        else:
            if limits.FOLDER_SIZE.check(found.size) > self._super.size:
                raise DamageError("it is larger than its file system")
            for _, block in blocks_of(self._blocks.content(found), self._blocks.size, lost):
                yield block

    def deleted_children(self, folder: int) -> Iterator[Entry]:
        found = self._inode(folder)
        is_indexed = found.flags & inode.INDEXED
        for number, block in enumerate(self._folder_blocks(found, ignore)):
            if is_indexed and (not number or folders.is_index(block)):
                continue
            names: list[folders.Name] = []
            with Sparing(ignore):
                names += folders.deleted_names(block, self._super.inodes)
                names += folders.names(block) if found.is_freed else ()
            yield from (self._deleted(*name) for name in names if name[0] not in _DOTS)

    def _deleted(self, name: bytes, number: int, kind: int) -> Entry:
        try:
            found = self._inode(number)
        except FAULTS as fault:
            return name_only(name, number, kind, cause(fault), deleted=True)
        if not found.mode:
            return name_only(name, number, kind, "", deleted=True)
        entry = self._entry(name, found)
        entry.state = State.DELETED if found.is_freed else State.DELETED_REALLOC
        return entry

    def freed(self) -> Iterator[Entry]:
        per_group, size = self._super.inodes_per_group, self._inode_size
        for number in range(min(self._groups.count, self._volume.size // 1024)):
            with Sparing(ignore):
                group = self._groups.get(number)
                bitmap = self._volume.read(group.bitmap, -(-group.used // 8))
                for index in range(group.used):
                    if not bitmap[index >> 3] >> (index & 7) & 1:
                        raw = self._volume.read(group.table + index * size, size)
                        if raw[0] or raw[1]:
                            found = inode.parse(number * per_group + index + 1, raw, self._super)
                            if found.is_freed:
                                yield self._deleted(b"", found.number, 0)
