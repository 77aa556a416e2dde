"""The folders of NTFS. A key is a record's number, or for a named stream that and its name."""

from __future__ import annotations

import stat
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

from fsmount.disks.faults import FAULTS, Lost, Sparing, cause, ignore
from fsmount.disks.filesystems.base import Entry, FileSystem, name_only
from fsmount.disks.filesystems.ntfs import files
from fsmount.disks.filesystems.ntfs.index import Index, Named
from fsmount.disks.filesystems.ntfs.mft import File, Geometry, Mft
from fsmount.disks.filesystems.ntfs.records import (
    DOS_NAME,
    IN_USE,
    IS_FOLDER,
    NUMBER_BITS,
    FileName,
    Record,
)
from fsmount.disks.volume import Volume
from fsmount.doubts import Kind
from fsmount.errors import DamageError
from fsmount.streams.base import Stream
from fsmount.tree.metadata import State

_ROOT = 5
_NAMED_AS_FOLDER = 0x10000000
_FREE = -1  # in place of a parent


class Ntfs(FileSystem):
    kind = "NTFS"
    time_digits = 7
    has_drive_letters = True

    def __init__(self, volume: Volume, geometry: Geometry) -> None:
        self._mft = Mft(volume, geometry)
        self.size = geometry.size
        self._cluster_size = geometry.cluster_size

    def root(self) -> Entry:
        try:
            return files.describe(self._mft, self._mft.file(_ROOT), b"", _ROOT)
        except FAULTS as fault:  # its children still name it
            entry = Entry(b"", _ROOT, stat.S_IFDIR | 0o555, key=_ROOT)
            entry.incomplete(cause(fault))
            return entry

    def content(self, key: int | tuple[int, bytes]) -> Stream:
        number, stream = (key, b"") if isinstance(key, int) else key
        return files.content(self._mft, self._mft.file(number), stream)

    def children(self, folder: int, lost: Lost) -> Iterator[Entry]:
        troubles: list[str] = []
        named: list[Named] = []
        with Sparing(troubles.append):
            named += Index(self._mft, self._mft.file(folder), self._cluster_size).names(
                troubles.append
            )
        if troubles:  # each file's own record says where it belongs
            lost(troubles[0])
            listed = {(reference & NUMBER_BITS, name.name) for reference, name in named}
            named += [
                (record.sequence << 48 | record.number, name)
                for record, name in self._claimants(folder)
                if record.flags & IN_USE and (record.number, name.name) not in listed
            ]
        for reference, name in named:
            if name.namespace != DOS_NAME and (name.name, folder) != (b".", _ROOT):
                yield self._child(reference, name, folder)

    def _child(self, reference: int, name: FileName, folder: int) -> Entry:
        sequence, number = divmod(reference, NUMBER_BITS + 1)
        try:
            file = self._mft.file(number)
        except FAULTS as fault:
            entry = name_only(name.name, number, _kind(name), cause(fault))
            entry.key = number if stat.S_ISDIR(entry.mode) else None
            return entry
        try:
            if (
                not file.record.flags & IN_USE
                or file.record.base
                or sequence not in (0, file.record.sequence)
            ):
                raise DamageError("its record is not in use, or is another file's")
            entry = files.describe(self._mft, file, name.name, folder)
        except FAULTS as fault:
            return name_only(name.name, number, _kind(name), cause(fault))
        if file.record.flags & IS_FOLDER and not stat.S_ISDIR(entry.mode) and self._has_names(file):
            entry.doubt(Kind.ODD_FIELD, "is a link and holds entries, so it is shown as a folder")
            entry.fields = {b"junction": entry.link} if entry.link else None
            entry.mode, entry.link = stat.S_IFDIR | entry.mode & 0o7777, None
        return entry

    def _has_names(self, folder: File) -> bool:
        with Sparing(ignore):
            return any(Index(self._mft, folder, self._cluster_size).names(ignore))
        return False

    @cached_property
    def _by_parent(self) -> dict[int, list[int]]:
        found = defaultdict(list)
        for file in self._mft.files():
            parents = set() if file.record.flags & IN_USE else {_FREE}
            with Sparing(ignore):
                parents.update(name.parent & NUMBER_BITS for name in file.names())
            for parent in parents:
                found[parent].append(file.record.number)
        return dict(found)

    def _claimants(
        self, folder: int, only: set[int] | None = None
    ) -> Iterator[tuple[Record, FileName]]:
        """The files that name the folder as theirs."""
        for number in self._by_parent.get(folder, ()):
            if only is None or number in only:
                with Sparing(ignore):
                    file = self._mft.file(number)
                    for name in file.names():
                        if name.parent & NUMBER_BITS == folder:
                            yield file.record, name

    @cached_property
    def _free(self) -> set[int]:
        return set(self._by_parent.get(_FREE, ()))

    def deleted_children(self, folder: int) -> Iterator[Entry]:
        file = self._mft.file(folder)
        named = [
            (record.sequence << 48 | record.number, name)
            for record, name in self._claimants(folder, self._free)
            if _is_meant(name.parent >> 48, file.record)
        ]
        live = set()
        with Sparing(ignore):
            index = Index(self._mft, file, self._cluster_size)
            if file.record.flags & IN_USE:
                live = {(reference, name.name) for reference, name in index.names(ignore)}
            named += (
                each for each in index.all_names() if _is_meant(each[1].parent >> 48, file.record)
            )
        for reference, name in named:
            if (
                name.namespace != DOS_NAME
                and name.name != b"."
                and (reference, name.name) not in live
            ):
                yield self._deleted(reference, name, folder)

    def _deleted(self, reference: int, name: FileName, folder: int) -> Entry:
        sequence, number = divmod(reference, NUMBER_BITS + 1)
        if number >= self._mft.count:  # it has been overwritten
            number = 0
        with Sparing(ignore):
            file = self._mft.file(number)
            if number and _is_meant(sequence, file.record) and not file.record.base:
                return self._as_deleted(file, name.name, folder)
        return name_only(name.name, number, _kind(name), "", deleted=True)

    def _as_deleted(self, file: File, name: bytes, folder: int) -> Entry:
        entry = files.describe(self._mft, file, name, folder)
        if entry.state == State.METADATA_ONLY:
            entry.key = None
        entry.state = State.DELETED_REALLOC if file.record.flags & IN_USE else State.DELETED
        return entry

    def freed(self) -> Iterator[Entry]:
        for number in sorted(self._free):
            with Sparing(ignore):
                file = self._mft.file(number)
                names = sorted(file.names(), key=lambda name: name.namespace == DOS_NAME)
                if file.attributes:
                    yield self._as_deleted(file, names[0].name if names else b"", _FREE)


def _kind(name: FileName) -> int:
    return stat.S_IFDIR if name.flags & _NAMED_AS_FOLDER else stat.S_IFREG


def _is_meant(sequence: int, record: Record) -> bool:
    """Whether a reference is to the file that the record holds. Freeing it adds 1."""
    is_freed_since = not record.flags & IN_USE and record.sequence == sequence % 0xFFFF + 1
    return sequence == record.sequence or is_freed_since
