"""Entries of ISO 9660. Rock Ridge's tree is shown, or else Joliet's, or else the plain one."""

from __future__ import annotations

import stat
import struct
from collections.abc import Hashable, Iterator
from functools import cached_property, partial
from itertools import count
from typing import NamedTuple

from fsmount.disks.faults import FAULTS, Lost, Sparing, cause, ignore
from fsmount.disks.filesystems.base import Entry, FileSystem
from fsmount.disks.filesystems.iso import numbering, records, rockridge
from fsmount.disks.filesystems.iso.numbering import Item
from fsmount.disks.filesystems.iso.records import PARENT, SECTOR, SELF, Extent, Record
from fsmount.disks.filesystems.iso.rockridge import ACCESS, BIRTH, CHANGE, MODIFICATION, Unix
from fsmount.disks.maps import FileMap
from fsmount.disks.packing import zisofs
from fsmount.disks.volume import Volume
from fsmount.doubts import Kind
from fsmount.errors import DamageError, UnsupportedError
from fsmount.streams.base import Stream
from fsmount.tree.metadata import TYPE_BITS, State

_ROOT_AT = 156


class _Tree(NamedTuple):
    root: Record
    is_joliet: bool = False
    skipped: int | None = None  # bytes before each record's Rock Ridge entry, if it has those


class _Content(NamedTuple):
    """The key of a file. A folder's is its extent."""

    extents: tuple[Extent, ...]
    is_packed: bool
    refusal: str | None


class Iso(FileSystem):
    kind = "ISO 9660"
    time_digits = 0
    leaves_room_for_table = True

    def __init__(self, volume: Volume, primary: bytes | None, joliet: bytes | None) -> None:
        self._volume = volume
        blocks, self._block_size = struct.unpack_from("<I44xH", primary or joliet or b"", 80)
        if self._block_size not in (512, 1024, SECTOR):
            raise DamageError("its descriptor is corrupt")
        self.size = blocks * self._block_size
        self._trees = [_Tree(self._root_of(joliet), is_joliet=True)] if joliet else []
        if primary:
            self._trees.append(self._with_rock_ridge(self._root_of(primary)))
        self._shown = self._trees[0 if self._trees[-1].skipped is None else -1]

    def _root_of(self, descriptor: bytes) -> Record:
        return records.parse(descriptor[_ROOT_AT : _ROOT_AT + 34], self._block_size)

    def _own_record(self, offset: int) -> Record:
        """The first of a folder, which describes itself."""
        record = records.parse(self._volume.read(offset, 255), self._block_size)
        if record.name != SELF:
            raise DamageError("it does not begin as a folder does")
        return record

    def _with_rock_ridge(self, root: Record) -> _Tree:
        try:
            own = self._own_record(root.extents[0][0])
            # On CD-ROM XA, 14 bytes of that come first.
            for start in (0, 14):
                if rockridge.is_used(
                    self._volume, area := own.system_use[start:], self._block_size
                ):
                    return _Tree(root._replace(system_use=area), skipped=area[6] or start)
        except FAULTS as fault:
            what = f"may have lost its Rock Ridge names: {cause(fault)}"
            self._volume.caution(Kind.DAMAGED_FOLDER, what)
        return _Tree(root)

    def _listed(
        self, tree: _Tree, folder: Extent, lost: Lost
    ) -> Iterator[tuple[Item, Record, Unix]]:
        found = records.records(self._volume.stream, folder, self._block_size, lost)
        for place, record in enumerate(found):
            if record.name in (SELF, PARENT):
                continue
            unix, below = Unix(), record.extents[0] if record.is_folder else None
            if tree.skipped is not None:
                with Sparing(lost):
                    area = record.system_use[tree.skipped :]
                    rockridge.read(unix, self._volume, area, self._block_size)
                    if unix.moved_to is not None:
                        below = unix.moved_to * self._block_size, SECTOR
                        below = self._own_record(below[0]).extents[0]
            name = unix.name or records.plain_name(record.name, tree.is_joliet)
            yield Item(name, (folder[0], place), below, record.extents), record, unix

    def _items(self, tree: _Tree, lost: Lost, folder: Extent) -> Iterator[Item]:
        with Sparing(lost):
            yield from (
                item for item, _, unix in self._listed(tree, folder, lost) if not unix.is_moved
            )

    def _numbered(self, tree: _Tree, lost: Lost) -> list[tuple[bytes, Item, int]]:
        return numbering.number_tree(tree.root.extents[0], partial(self._items, tree, lost))

    @cached_property
    def _numbers(self) -> dict[Hashable, int]:
        def lost(why: str) -> None:
            self._volume.caution(Kind.INODE_REPLACED, "is damaged, so its inode numbers may be off")

        counted = self._numbered(self._trees[0], lost)
        is_same = self._shown is self._trees[0]
        return numbering.numbers(counted if is_same else self._numbered(self._shown, lost), counted)

    def root(self) -> Entry:
        record, unix, troubles = self._shown.root, Unix(), list[str]()
        with Sparing(troubles.append):
            rockridge.read(unix, self._volume, record.system_use, self._block_size)
        entry = _entry(Item(b"", None, record.extents[0], record.extents), 0, record, unix)
        if troubles and not unix.status:
            entry.incomplete(troubles[0])
        return entry

    def children(self, folder: Extent, lost: Lost) -> Iterator[Entry]:
        for item, record, unix in self._listed(self._shown, folder, lost):
            if not unix.is_moved:
                yield _entry(item, self._numbers.get(item.place, 0), record, unix)

    def freed(self) -> Iterator[Entry]:
        """Files that only another tree has."""
        others = [tree for tree in self._trees if tree is not self._shown]
        shown = {item.data for _, item, _ in self._numbered(self._shown, ignore)} if others else ()
        inodes = count(max(self._numbers.values(), default=0) + 1)
        for tree in others:
            for _, item, _ in self._numbered(tree, ignore):
                size = sum(size for _, size in item.data)
                if size and not item.folder and item.data not in shown:
                    key = _Content(item.data, False, None)
                    yield Entry(
                        item.name,
                        next(inodes),
                        stat.S_IFREG | 0o555,
                        size,
                        key,
                        state=State.DELETED,
                    )

    def content(self, key: _Content) -> Stream:
        if key.refusal:
            raise UnsupportedError(key.refusal)
        found = FileMap(sum(size for _, size in key.extents))
        for offset, size in key.extents:
            found.add(found.end, size, self._volume.stream, offset)
        if key.is_packed:
            return zisofs.unpacked(self._volume.decoding, (self, key), found.stream())
        return found.stream()


def _entry(item: Item, inode: int, record: Record, unix: Unix) -> Entry:
    kind = stat.S_IFDIR if item.folder else stat.S_IFREG
    entry = Entry(item.name, inode, kind | 0o555, record.size, item.folder, links=1)
    if unix.status:
        mode, entry.links, entry.uid, entry.gid = unix.status
        is_special = not item.folder and mode & TYPE_BITS not in (0, stat.S_IFDIR)
        entry.mode = mode & 0xFFFF if is_special else kind | mode & 0o7777
        entry.device = unix.device
    # The one time of a plain record is given as the birth, as `fls` gives it.
    stamps = {BIRTH: records.time_of(record.time), **unix.times}
    a, m, c, b = (stamps.get(which) or 0 for which in (ACCESS, MODIFICATION, CHANGE, BIRTH))
    entry.times = a, m, c, b
    if None in stamps.values():
        entry.doubt(Kind.ODD_FIELD, "has an impossible time, shown as 0")
    if item.folder:
        entry.size = item.folder[1]
        return entry
    refusal = None
    if record.goes_on:
        refusal = "the record of its last extent is lost"
    elif record.is_interleaved:
        refusal = "it is interleaved with other data, which fsmount does not read"
    elif unix.packing and unix.packing[0] != zisofs.METHOD:
        refusal = "it is compressed by a method that fsmount does not decode"
    if refusal:
        entry.unreadable(refusal)
    entry.key = _Content(record.extents, bool(unix.packing), refusal)
    if stat.S_ISLNK(entry.mode):
        entry.link, entry.size = unix.link, len(unix.link or b"")
        if not unix.link:
            entry.state = State.METADATA_ONLY
            entry.unreadable("its target is lost")
    elif unix.packing:
        entry.size = unix.packing[1]
    return entry
