"""What FAT and exFAT share: chains of clusters, folders of 32-byte slots, and times."""

from __future__ import annotations

import stat
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from datetime import date
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from fsmount.disks import limits
from fsmount.disks.faults import Lost, cause, ignore
from fsmount.disks.filesystems.base import SECOND, Entry, FileSystem
from fsmount.disks.filesystems.fat.geometry import FIRST_CLUSTER, Geometry
from fsmount.disks.filesystems.fat.table import Run, Table
from fsmount.disks.maps import FileMap, blocks_of, valid_up_to
from fsmount.disks.volume import Volume
from fsmount.doubts import Kind
from fsmount.errors import DamageError
from fsmount.streams.base import Nature, Slice, Stream
from fsmount.streams.survey import survey
from fsmount.tree.metadata import State

SLOT, SECTOR = 32, 512
READ_ONLY, FOLDER = 0x01, 0x10
# The Sleuth Kit's numbers, so that `icat` takes them: every slot after the tables has one.
_ROOT_INODE, _FIRST_INODE = 2, 3
_SCAN = 1 << 20
_EPOCH = date(1970, 1, 1).toordinal()
# An inode and its slot. An empty slot stands for some that cannot be read.
Slot = tuple[int, bytes]


class Key(NamedTuple):
    cluster: int
    size: int | None = None  # None for a folder that is as long as its chain
    valid: int | None = None
    is_unchained: bool = False  # its clusters follow one another, and the table says nothing
    is_deleted: bool = False


class FatFamily(FileSystem):
    time_digits = 2

    def __init__(self, volume: Volume, geometry: Geometry) -> None:
        self.kind = geometry.kind
        self._volume = volume
        self._geometry = geometry
        self._table = Table(volume, geometry)
        self.size = geometry.offset(FIRST_CLUSTER + geometry.clusters)
        self._root = Key(geometry.root_cluster)

    @abstractmethod
    def _entries(self, slots: Iterable[Slot], folder: Key | None, lost: Lost) -> Iterator[Entry]:
        """Live and deleted. With no `folder`, the slots were found in free space."""

    @abstractmethod
    def _is_free(self, cluster: int) -> bool: ...

    @abstractmethod
    def _folder_sectors(self, data: bytes) -> Iterable[int]:
        """The offsets of the sectors of free space that may have been a folder's."""

    def root(self) -> Entry:
        return Entry(b"", _ROOT_INODE, stat.S_IFDIR | 0o555, 0, self._root, links=1)

    def children(self, folder: Key, lost: Lost) -> Iterator[Entry]:
        entries = self._entries(self._slots(folder, lost), folder, lost)
        return (entry for entry in entries if entry.state != State.DELETED)

    def deleted_children(self, folder: Key) -> Iterator[Entry]:
        entries = self._entries(self._slots(folder, ignore), folder, ignore)
        return (entry for entry in entries if entry.state == State.DELETED)

    def _slots(self, folder: Key, lost: Lost) -> Iterator[Slot]:
        geometry = self._geometry
        if folder == self._root and not folder.cluster:
            yield from self._slots_at(geometry.data, geometry.root_size, lost)
            return
        left = folder.size
        if left == 0:
            return
        if folder.is_deleted and not folder.is_unchained:  # only its first cluster is known
            left = geometry.cluster_size
        most = -(
            -limits.FOLDER_SIZE.check(left or limits.FOLDER_SIZE.most) // geometry.cluster_size
        )
        found = 0
        for first, count in self._runs(folder, most):
            yield from self._slots_at(geometry.offset(first), count * geometry.cluster_size, lost)
            found += count
        if left and found < most:
            lost("its chain of clusters ends early")

    def _slots_at(self, start: int, size: int, lost: Lost) -> Iterator[Slot]:
        first, expected = _FIRST_INODE + (start - self._geometry.data) // SLOT, 0
        for offset, sector in blocks_of(Slice(self._volume.stream, start, size), SECTOR, lost):
            if offset != expected:
                yield 0, b""
            expected = offset + SECTOR
            for at in range(0, SECTOR, SLOT):
                yield first + (offset + at) // SLOT, sector[at : at + SLOT]
        if expected != size:
            yield 0, b""

    def _runs(self, key: Key, most: int) -> Iterator[Run]:
        """Deletion clears the chain. Then the data is sought where a new file's would lie."""
        if not (key.is_unchained or key.is_deleted):
            yield from self._table.runs(key.cluster, most)
            return
        if not self._geometry.holds(key.cluster):
            raise DamageError(f"it begins at cluster {key.cluster}, outside the volume")
        count = min(most, FIRST_CLUSTER + self._geometry.clusters - key.cluster)
        if key.is_deleted:
            clusters = range(key.cluster, key.cluster + count)
            taken = next((each for each in clusters if not self._is_free(each)), None)
            if taken is not None:
                yield key.cluster, taken - key.cluster
                raise DamageError("it was deleted, and its clusters are another file's now")
        yield key.cluster, count

    def content(self, key: Key) -> Stream:
        size, unit = key.size or 0, self._geometry.cluster_size
        found = FileMap(size)
        try:
            for first, count in self._runs(key, -(-size // unit)) if size else ():
                found.add(
                    found.end, count * unit, self._volume.stream, self._geometry.offset(first)
                )
            why = "its chain of clusters ends early"
        except DamageError as damage:
            why = cause(damage)
        held = min(size, found.end)
        if held < size:
            found.lose(held, size - held, why)
        return valid_up_to(found.stream(), size if key.valid is None else key.valid, held)

    def freed(self) -> Iterator[Entry]:
        """The folders of old that lie in free clusters."""
        geometry = self._geometry
        for first, count in self._free_runs():
            start, size = geometry.offset(first), count * geometry.cluster_size
            space = Slice(self._volume.stream, start, size)
            if survey(space)[Nature.DATA].bytes:
                slots = (
                    slot
                    for offset, data in blocks_of(space, min(size, _SCAN), ignore)
                    for at in self._folder_sectors(data)
                    for slot in self._slots_at(start + offset + at, SECTOR, ignore)
                )
                yield from self._entries(slots, None, ignore)

    def _free_runs(self) -> Iterator[Run]:
        geometry = self._geometry
        held = (self._volume.size - geometry.offset(FIRST_CLUSTER)) // geometry.cluster_size
        clusters = range(FIRST_CLUSTER, FIRST_CLUSTER + min(geometry.clusters, held))
        for is_free, run in groupby(clusters, self._is_free):
            if is_free:
                yield next(run), 1 + sum(1 for _ in run)


def describe(
    name: bytes, inode: int, attributes: int, key: Key, times: tuple[int | None, ...]
) -> Entry:
    """`times` are of access, modification and birth. An impossible one is None."""
    kind, size = (stat.S_IFDIR, 0) if attributes & FOLDER else (stat.S_IFREG, key.size or 0)
    mode = kind | (0o555 if attributes & READ_ONLY else 0o777)
    entry = Entry(name, inode, mode, size, key, (times[0] or 0, times[1] or 0, 0, times[2] or 0))
    entry.links, entry.state = (0, State.DELETED) if key.is_deleted else (1, State.PRESENT)
    if None in times:
        entry.doubt(Kind.ODD_FIELD, "has an impossible time, shown as 0")
    return entry


def time_of(stamp: int, hundredths: int = 0, zone: int = 0) -> int | None:
    if not stamp:
        return 0
    days, hour, minute, second = _days(stamp >> 16), stamp >> 11 & 31, stamp >> 5 & 63, stamp & 31
    if days is None or hour > 23 or minute > 59 or second > 29 or hundredths > 199:
        return None
    quarter_hours = (zone & 0x3F) - (zone & 0x40) if zone & 0x80 else 0
    seconds = days * 86400 + hour * 3600 + minute * 60 + second * 2 - quarter_hours * 900
    return seconds * SECOND + hundredths * 10**7


@lru_cache(4096)
def _days(stamp: int) -> int | None:
    try:
        return date(1980 + (stamp >> 9), stamp >> 5 & 15, stamp & 31).toordinal() - _EPOCH
    except ValueError:
        return None
