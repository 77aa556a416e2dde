"""The records of one APFS volume or snapshot. A key is an inode's number."""

from __future__ import annotations

import os
import stat
import struct
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import NamedTuple

from fsmount.disks import limits
from fsmount.disks.ciphers import Decrypted, Xts
from fsmount.disks.faults import FAULTS, Lost, Sparing, cause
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
_INODE, _EXTENT, _NAME = 3, 8, 9  # an inode's attributes are the kind after it
# what its extents are filed under; times of birth, modification, change and access; flags, links,
# BSD flags, owner, group, mode
_INODE_VALUE = struct.Struct("<8xQ4qQi8xIIIH10x")
_NAME_VALUE = struct.Struct("<Q8xH")  # inode, type
_NUMBER = struct.Struct("<Q").unpack_from
_IS_SPARSE = 0x200
_DATA_FIELD, _HOLES_FIELD, _DEVICE_FIELD = 8, 13, 14
_IS_STREAM = 0x1
_LENGTH_BITS = (1 << 56) - 1
_SYMLINK, _FORK = b"com.apple.fs.symlink", b"com.apple.ResourceFork"
_FORK_STREAM = 1


class _Data(NamedTuple):
    """A file's content, or an attribute's long value."""

    size: int
    extents: int  # what they are filed under
    is_sparse: bool = False


_Attributes = dict[bytes, bytes | _Data]  # a short value lies in its record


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
        rank, names = rank_of(folder, _NAME), []
        for _, key, value in self._tree.between(rank, rank, lost):
            if len(key) < 12 or len(value) < _NAME_VALUE.size:
                lost("the record of a name is corrupt")
            else:
                # Where names are compared loosely, the length shares 32 bits with a hash.
                length = key[8] | (key[9] & 3) << 8
                names.append((_NAME_VALUE.unpack_from(value), key[-length:-1]))
        for (number, flags), name in sorted(names):  # the order in which their inodes lie
            yield self._entry(name, number, (flags & 15) << 12)

    def _file(self, number: int, troubles: list[str]) -> tuple[bytes, _Attributes]:
        inode, records = self._tree.value_and_next(rank_of(number, _INODE), troubles.append)
        if inode is None:
            raise DamageError(troubles[-1] if troubles else "it has no inode")
        attributes: _Attributes = {}
        for _, key, value in records:
            if value[0] & _IS_STREAM:
                extents, size = struct.unpack_from("<QQ", value, 4)
                attributes[key[10:-1]] = _Data(size, extents)
            else:
                attributes[key[10:-1]] = value[4 : 4 + (value[2] | value[3] << 8)]
        return inode, attributes

    def _entry(self, name: bytes, number: int, kind: int) -> Entry:
        troubles: list[str] = []
        try:
            inode, attributes = self._file(number, troubles)
            _, b, m, c, a, _, links, bsd, uid, gid, mode = _INODE_VALUE.unpack_from(inode)
            fields = _fields(inode)
            size = _NUMBER(inode, fields[_DATA_FIELD])[0] if _DATA_FIELD in fields else 0
            entry = Entry(name, number, mode, size, number, (a, m, c, b), uid, gid, links)
            if attributes:
                self._add_attributes(entry, attributes)
            if bsd or links < 0 or mode & TYPE_BITS != stat.S_IFREG or _HOLES_FIELD in fields:
                _add_the_unusual(entry, inode, bsd)
        except FAULTS as fault:
            entry = name_only(name, number, kind, cause(fault))
            if kind == stat.S_IFDIR:  # its names are records of their own
                entry.key = number
            return entry
        if troubles:
            entry.incomplete(troubles[0])
        return entry

    def _add_attributes(self, entry: Entry, attributes: _Attributes) -> None:
        entry.xattrs = {}
        for name, data in attributes.items():
            if name == _FORK:
                size = len(data) if isinstance(data, bytes) else data.size
                entry.streams = [DataStream(b"rsrc", _FORK_STREAM, size, data)] if size else []
            elif isinstance(data, bytes):
                entry.xattrs[name] = data
            else:
                with Sparing(entry.incomplete):
                    entry.xattrs[name] = self._value(data)

    def content(self, key: int | bytes | _Data) -> Stream:
        if not isinstance(key, int):
            return self._stream(key)
        inode, attributes = self._file(key, [])
        extents, *_, flags, _, bsd, _, _, _ = _INODE_VALUE.unpack_from(inode)
        if bsd & decmpfs.COMPRESSED:
            header = decmpfs.Header.of(self._value(attributes.get(decmpfs.ATTRIBUTE, b"")))
            fork = partial(self._stream, attributes.get(_FORK, b""))
            return header.content(self._decoding, (self, key), fork)
        fields = _fields(inode)
        size = _NUMBER(inode, fields[_DATA_FIELD])[0] if _DATA_FIELD in fields else 0
        return self._stream(
            _Data(size, extents, bool(flags & _IS_SPARSE) or _HOLES_FIELD in fields)
        )

    def _value(self, data: bytes | _Data) -> bytes:
        if isinstance(data, bytes):
            return data
        return bytes(self._stream(data).read(0, limits.ATTRIBUTE_SIZE.check(data.size)))

    def _stream(self, data: bytes | _Data) -> Stream:
        if isinstance(data, bytes):
            return Bytes(data)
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


def _add_the_unusual(entry: Entry, inode: bytes, bsd: int) -> None:
    """What a plain file has none of."""
    kind, xattrs = entry.mode & TYPE_BITS, entry.xattrs or {}
    if kind == stat.S_IFDIR or entry.links < 0:  # a folder counts its children
        entry.links = 1
    if kind == stat.S_IFDIR:
        if bsd & decmpfs.DATALESS:
            entry.doubt(Kind.MISSING_DATA, "has its entries elsewhere, such as in iCloud")
    elif kind == stat.S_IFLNK:
        entry.link = xattrs.pop(_SYMLINK, b"").removesuffix(b"\0") or None
        entry.size = len(entry.link or b"")
        if not entry.link:
            entry.state = State.METADATA_ONLY
            entry.unreadable("its target is lost")
    elif bsd & decmpfs.COMPRESSED:
        decmpfs.describe(entry, xattrs.pop(decmpfs.ATTRIBUTE, None))
    elif bsd & decmpfs.DATALESS:
        entry.state = State.METADATA_ONLY
        entry.unreadable(decmpfs.ELSEWHERE)
    elif _DEVICE_FIELD in (fields := _fields(inode)):
        (device,) = struct.unpack_from("<I", inode, fields[_DEVICE_FIELD])
        entry.device = os.makedev(device >> 24, device & 0xFFFFFF)
    elif _HOLES_FIELD in fields and (holes := _NUMBER(inode, fields[_HOLES_FIELD])[0]):
        entry.allocated = max(1, entry.size - holes)


def _fields(inode: bytes) -> dict[int, int]:
    """Where its optional fields lie. They follow a table of their types and sizes."""
    table = _INODE_VALUE.size + 4
    count = inode[_INODE_VALUE.size] if len(inode) > table else 0
    return _places(inode[table : table + 4 * count])


@lru_cache(1024)
def _places(table: bytes) -> dict[int, int]:
    found, at = {}, _INODE_VALUE.size + 4 + len(table)
    for kind, size in struct.iter_unpack("<BxH", table):
        found[kind] = at
        at += size + 7 & ~7
    return found
