"""The catalog of HFS+: folders, files, hard links and attributes."""

from __future__ import annotations

import os
import stat
import struct
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from fsmount.disks import limits
from fsmount.disks.faults import FAULTS, Lost, Sparing, cause, ignore
from fsmount.disks.filesystems.base import SECOND, DataStream, Entry, FileSystem, name_only, utf8
from fsmount.disks.filesystems.hfs import forks
from fsmount.disks.filesystems.hfs.btree import BTree
from fsmount.disks.filesystems.hfs.forks import DATA, FORK_SIZE, RESOURCE, Fork, Forks, Header
from fsmount.disks.packing import decmpfs
from fsmount.disks.volume import Volume
from fsmount.doubts import Kind
from fsmount.errors import DamageError
from fsmount.streams.base import Slice, Stream
from fsmount.tree.metadata import TYPE_BITS

_ABOVE_ROOT, _ROOT = 1, 2
_FOLDER, _FILE, _THREADS = 1, 2, (3, 4)
# kind, flags, a folder's count of children, number; times of birth, modification, change and
# access; owner, group, BSD flags, mode, a link's number or a device's, Finder type and creator
_CATALOG = struct.Struct(">hHII4I4xIIxBHI8s")
_FORKS_AT = 88
_IS_LINK = 0x20
_TO_1970 = 2_082_844_800
# By a hard link's Finder type and creator: the hidden folder of what it stands for, and its name.
_LINKS = {
    b"hlnkhfs+": (b"\0\0\0\0HFS+ Private Data", b"iNode%d"),
    b"fdrpMACS": (b".HFS+ Private Directory Data\r", b"dir_%d"),
}
_INLINE, _IN_FORK, _MORE_EXTENTS = 0x10, 0x20, 0x30
# They are in no folder. The Sleuth Kit shows them in the root, by these names.
_OWN_FILES = {
    forks.EXTENTS_FILE: b"$ExtentsFile",
    forks.CATALOG_FILE: b"$CatalogFile",
    5: b"$BadBlockFile",
    forks.ALLOCATION_FILE: b"$AllocationFile",
    forks.STARTUP_FILE: b"$StartupFile",
    forks.ATTRIBUTES_FILE: b"$AttributesFile",
}
_RESOURCE_STREAM = 1


class _Content(NamedTuple):
    """The key of a file. A folder's is its number."""

    number: int
    kind: int
    fork: Fork
    is_packed: bool = False  # then this is its resource fork


class Hfs(FileSystem):
    kind = "HFS+"
    time_digits = 0

    def __init__(self, volume: Volume, start: int, header: Header) -> None:
        self._decoding = volume.decoding
        self._header = header
        self.size = start + header.size
        self._forks = Forks(Slice(volume.stream, start, header.size), header)
        self._catalog = self._tree("catalog", forks.CATALOG_FILE, slice(0, 4))
        self._attributes = self._tree("attributes file", forks.ATTRIBUTES_FILE, slice(2, 6))
        self._hidden: dict[bytes, dict[bytes, bytes]] = {}
        if header.has_open_journal:
            what = "has a journal that is not replayed, so its latest changes may not show"
            volume.caution(Kind.FEATURE_IGNORED, what)

    def _tree(self, name: str, number: int, rank: slice) -> BTree:
        return BTree(name, self._forks.content(number, DATA, self._header.forks[number]), rank)

    def _records(self, folder: int, lost: Lost) -> Iterator[tuple[bytes, bytes]]:
        for key, value in self._catalog.find(folder.to_bytes(4, "big"), lost):
            if (kind := int.from_bytes(value[:2], "big")) in (_FOLDER, _FILE):
                yield utf8(key[6 : 6 + 2 * int.from_bytes(key[4:6], "big")], "be"), value
            elif kind not in _THREADS:
                lost("a record of its catalog is corrupt")

    def root(self) -> Entry:
        troubles = ["it has no record"]
        for _, record in self._records(_ABOVE_ROOT, troubles.append):
            return self._entry(b"", record)
        entry = Entry(b"", _ROOT, stat.S_IFDIR | 0o555, key=_ROOT)
        entry.incomplete(troubles[-1])
        return entry

    def children(self, folder: int, lost: Lost) -> Iterator[Entry]:
        if folder == _ROOT:
            for number, name in _OWN_FILES.items():
                fork = self._header.forks.get(number, Fork(0, b""))
                if fork.size or number not in self._header.forks:
                    key = _Content(number, DATA, fork)
                    yield Entry(name, number, stat.S_IFREG, fork.size, key, uid=0, gid=0, links=1)
        for name, record in self._records(folder, lost):
            name = name.replace(b"/", b":")  # as macOS shows it. No stored name has a colon
            try:
                yield self._entry(name, self._followed(record))
            except FAULTS as fault:
                kind = stat.S_IFDIR if record[1] == _FOLDER else stat.S_IFREG
                yield name_only(name, int.from_bytes(record[8:12], "big"), kind, cause(fault))

    def _followed(self, record: bytes) -> bytes:
        kind, flags, *_, number, finder = _CATALOG.unpack_from(record)
        # An alias of a folder has the type of a link to one, but not the flag.
        if (
            kind != _FILE
            or finder not in _LINKS
            or (finder != b"hlnkhfs+" and not flags & _IS_LINK)
        ):
            return record
        folder, name = _LINKS[finder]
        if folder not in self._hidden:
            above = dict(self._records(_ROOT, ignore)).get(folder)
            number_of = _CATALOG.unpack_from(above)[3] if above else 0
            self._hidden[folder] = dict(self._records(number_of, ignore))
        if name % number not in self._hidden[folder]:
            raise DamageError("it is a hard link, and what it stands for is lost")
        return self._hidden[folder][name % number]

    def _entry(self, name: bytes, record: bytes) -> Entry:
        kind, _, _, number, *stamps, uid, gid, bsd, mode, special, _ = _CATALOG.unpack_from(record)
        born, modified, changed, accessed = (each and (each - _TO_1970) * SECOND for each in stamps)
        if kind == _FOLDER or not mode & TYPE_BITS or stat.S_ISDIR(mode):
            mode = (stat.S_IFDIR if kind == _FOLDER else stat.S_IFREG) | mode & 0o7777
        entry = Entry(
            name, number, mode, 0, number, (accessed, modified, changed, born), uid, gid, 1
        )
        xattrs: dict[bytes, bytes] = {}
        with Sparing(entry.incomplete):
            self._add_xattrs(xattrs, number, entry.incomplete)
        entry.xattrs = xattrs
        if kind == _FOLDER:
            return entry
        data, resource = Fork.at(record, _FORKS_AT), Fork.at(record, _FORKS_AT + FORK_SIZE)
        entry.size, entry.key = data.size, _Content(number, DATA, data)
        if resource.size:
            key = _Content(number, RESOURCE, resource)
            entry.streams = [DataStream(b"rsrc", _RESOURCE_STREAM, resource.size, key)]
        if stat.S_ISCHR(mode) or stat.S_ISBLK(mode):
            entry.device = os.makedev(special >> 24, special & 0xFFFFFF)
        elif special:
            entry.links = special
        if bsd & decmpfs.COMPRESSED:
            entry.key = _Content(number, RESOURCE, resource, is_packed=True)
            decmpfs.describe(entry, xattrs.pop(decmpfs.ATTRIBUTE, None))
        return entry

    def _add_xattrs(self, xattrs: dict[bytes, bytes], number: int, lost: Lost) -> None:
        records = [
            (utf8(key[12 : 12 + 2 * int.from_bytes(key[10:12], "big")], "be"), key[6:10], value)
            for key, value in self._attributes.find(number.to_bytes(4, "big"), lost)
        ]
        for name, _, value in records:
            with Sparing(lost):
                kind, size = struct.unpack_from(">I8xI", value)
                if kind == _INLINE and size <= len(value) - 16:
                    xattrs[name] = value[16 : 16 + size]
                elif kind == _IN_FORK:
                    fork = Fork.at(value, 8)
                    further = [
                        (int.from_bytes(first, "big"), more[8:])
                        for other, first, more in records
                        if other == name and more[3] == _MORE_EXTENTS
                    ]
                    size = limits.ATTRIBUTE_SIZE.check(fork.size)
                    xattrs[name] = bytes(self._forks.mapped(fork, further).read(0, size))
                elif kind != _MORE_EXTENTS:
                    raise DamageError("a record of them is corrupt")

    def content(self, key: _Content) -> Stream:
        fork = partial(self._forks.content, key.number, key.kind, key.fork)
        if not key.is_packed:
            return fork()
        xattrs: dict[bytes, bytes] = {}
        self._add_xattrs(xattrs, key.number, ignore)
        header = decmpfs.Header.of(xattrs.get(decmpfs.ATTRIBUTE))
        return header.content(self._decoding, (self, key.number), fork)
