"""The records of one APFS volume or snapshot. A key is an inode's number."""

from __future__ import annotations

import os
import stat
import struct
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from fsmount.disks import limits
from fsmount.disks.ciphers import Decrypted, Xts
from fsmount.disks.faults import FAULTS, Lost, Sparing, cause, ignore
from fsmount.disks.filesystems.apfs.objects import Blocks, Tree, rank_of
from fsmount.disks.filesystems.base import DataStream, Entry, FileSystem, name_only
from fsmount.disks.maps import UNMAPPED, FileMap
from fsmount.disks.packing import decmpfs
from fsmount.doubts import Kind
from fsmount.errors import DamageError, UnsupportedError
from fsmount.streams.base import Bytes, Missing, Slice, Stream
from fsmount.streams.chunked import Decoding
from fsmount.streams.fill import ENDLESS, ZEROS
from fsmount.tree.metadata import TYPE_BITS, State

_ROOT = 2
_INODE, _ATTRIBUTE, _EXTENT, _NAME = 3, 4, 8, 9
# what its extents are filed under; times of birth, modification, change and access; flags, links,
# BSD flags, owner, group, mode
_INODE_VALUE = struct.Struct("<8xQ4qQi8xIIIH10x")
_IS_SPARSE = 0x200
_DATA_FIELD, _HOLES_FIELD, _DEVICE_FIELD = 8, 13, 14
_IS_STREAM = 0x1
_LENGTH_BITS = (1 << 56) - 1
_SYMLINK, _FORK = b"com.apple.fs.symlink", b"com.apple.ResourceFork"
_FORK_STREAM = 1


class _Data(NamedTuple):
    """A file's content, or an attribute's value."""

    size: int
    extents: int = 0  # what they are filed under
    inline: bytes | None = None
    is_sparse: bool = False


class _File(NamedTuple):
    inode: bytes
    attributes: dict[bytes, _Data]


class Apfs(FileSystem):
    kind = "APFS"

    def __init__(
        self, blocks: Blocks, tree: Tree, cipher: Xts | None, decoding: Decoding, has_data: bool
    ) -> None:
        self._blocks = blocks
        self._tree = tree
        self._cipher = cipher
        self._decoding = decoding
        self._has_data = has_data

    def root(self) -> Entry:
        entry = self._entry(b"", _ROOT, stat.S_IFDIR)
        entry.mode = stat.S_IFDIR | (entry.mode & 0o7777 or 0o555)
        return entry

    def children(self, folder: int, lost: Lost) -> Iterator[Entry]:
        rank = rank_of(folder, _NAME)
        for _, key, value in self._tree.between(rank, rank, lost):
            with Sparing(lost):
                # Where names are compared loosely, the length shares 32 bits with a hash.
                length = int.from_bytes(key[8:10], "little") & 0x3FF
                number, flags = struct.unpack_from("<Q8xH", value)
                yield self._entry(key[-length:-1], number, (flags & 15) << 12)

    def _file(self, number: int, lost: Lost) -> _File:
        inode, attributes = None, {}
        troubles = ["it has no inode"]
        for rank, key, value in self._tree.between(
            rank_of(number, _INODE), rank_of(number, _ATTRIBUTE), troubles.append
        ):
            if rank & 15 == _INODE:
                inode = value
            else:
                flags, length = struct.unpack_from("<HH", value)
                if flags & _IS_STREAM:
                    extents, size = struct.unpack_from("<QQ", value, 4)
                    attributes[key[10:-1]] = _Data(size, extents)
                else:
                    attributes[key[10:-1]] = _Data(length, inline=value[4 : 4 + length])
        if inode is None:
            raise DamageError(troubles[-1])
        if len(troubles) > 1:
            lost(troubles[1])
        return _File(inode, attributes)

    def _entry(self, name: bytes, number: int, kind: int) -> Entry:
        entry = Entry(name, number, kind, key=number)
        try:
            self._describe(entry, self._file(number, entry.incomplete))
        except FAULTS as fault:
            entry = name_only(name, number, kind, cause(fault))
            if kind == stat.S_IFDIR:  # its names are records of their own
                entry.key = number
        return entry

    def _describe(self, entry: Entry, file: _File) -> None:
        _, b, m, c, a, _, links, bsd, entry.uid, entry.gid, entry.mode = _INODE_VALUE.unpack_from(
            file.inode
        )
        kind, fields = entry.mode & TYPE_BITS, _fields(file.inode)
        entry.times, entry.size = (a, m, c, b), _data_of(file.inode, fields).size
        entry.links = 1 if kind == stat.S_IFDIR else max(0, links)  # a folder counts its children
        if holes := int.from_bytes(fields.get(_HOLES_FIELD, b""), "little"):
            entry.allocated = max(1, entry.size - holes)
        if device := int.from_bytes(fields.get(_DEVICE_FIELD, b"")[:4], "little"):
            entry.device = os.makedev(device >> 24, device & 0xFFFFFF)
        entry.xattrs = {}
        for name, data in file.attributes.items():
            if name != _FORK:
                with Sparing(entry.incomplete):
                    entry.xattrs[name] = self._value(data)
            elif data.size:
                entry.streams = [DataStream(b"rsrc", _FORK_STREAM, data.size, data)]
        if kind == stat.S_IFLNK:
            entry.link = entry.xattrs.pop(_SYMLINK, b"").removesuffix(b"\0") or None
            entry.size = len(entry.link or b"")
            if not entry.link:
                entry.state = State.METADATA_ONLY
                entry.unreadable("its target is lost")
        elif kind == stat.S_IFDIR:
            if bsd & decmpfs.DATALESS:
                entry.doubt(Kind.MISSING_DATA, "has its entries elsewhere, such as in iCloud")
        elif bsd & decmpfs.COMPRESSED:
            decmpfs.describe(entry, entry.xattrs.pop(decmpfs.ATTRIBUTE, None))
        elif bsd & decmpfs.DATALESS:
            entry.state = State.METADATA_ONLY
            entry.unreadable(decmpfs.ELSEWHERE)

    def content(self, key: int | _Data) -> Stream:
        if isinstance(key, _Data):
            return self._stream(key)
        file = self._file(key, ignore)
        if not _INODE_VALUE.unpack_from(file.inode)[7] & decmpfs.COMPRESSED:
            return self._stream(_data_of(file.inode, _fields(file.inode)))
        attribute = file.attributes.get(decmpfs.ATTRIBUTE)
        header = decmpfs.Header.of(attribute and self._value(attribute))
        fork = partial(self._stream, file.attributes.get(_FORK, _Data(0)))
        return header.content(self._decoding, (self, key), fork)

    def _value(self, data: _Data) -> bytes:
        if data.inline is not None:
            return data.inline
        return bytes(self._stream(data).read(0, limits.ATTRIBUTE_SIZE.check(data.size)))

    def _stream(self, data: _Data) -> Stream:
        if data.inline is not None:
            return Bytes(data.inline)
        if not self._has_data:
            raise UnsupportedError("the snapshot has given up its data, and keeps only metadata")
        found, unit, volume = FileMap(data.size), self._blocks.size, self._blocks.stream
        troubles: list[str] = []
        rank = rank_of(data.extents, _EXTENT)
        for _, key, value in self._tree.between(rank, rank, troubles.append):
            (start,) = struct.unpack_from("<Q", key, 8)
            length, block, tweak = struct.unpack_from("<3Q", value)
            length &= _LENGTH_BITS
            if not block:
                found.fill(start, length)
            elif self._cipher:
                stored = Slice(volume, block * unit, length)
                found.add(
                    start,
                    length,
                    Decrypted(stored, self._cipher, tweak * unit // self._cipher.sector),
                    0,
                )
            else:
                found.add(start, length, volume, block * unit)
        if troubles:
            return found.stream(Missing(ENDLESS, f"its extents cannot be read: {troubles[0]}"))
        return found.stream(ZEROS if data.is_sparse else UNMAPPED)


def _fields(inode: bytes) -> dict[int, bytes]:
    """The optional ones, which follow a table of their types and sizes."""
    count = int.from_bytes(inode[_INODE_VALUE.size :][:2], "little")
    table = _INODE_VALUE.size + 4
    found, at = {}, table + 4 * count
    for kind, size in struct.iter_unpack("<BxH", inode[table:at]):
        found[kind] = inode[at : at + size]
        at += size + 7 & ~7
    return found


def _data_of(inode: bytes, fields: dict[int, bytes]) -> _Data:
    extents, *_, flags = _INODE_VALUE.unpack_from(inode)[:6]
    size = int.from_bytes(fields.get(_DATA_FIELD, b"")[:8], "little")
    return _Data(size, extents, None, bool(flags & _IS_SPARSE) or _HOLES_FIELD in fields)
