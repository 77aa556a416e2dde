"""The allocation table: which cluster follows which."""

from __future__ import annotations

import struct
from bisect import bisect_right, insort
from collections.abc import Iterator
from functools import lru_cache

from fsmount.disks.filesystems.fat.geometry import Geometry
from fsmount.disks.volume import Volume
from fsmount.doubts import Kind
from fsmount.errors import DamageError, SourceError

FREE, _END, _UNREADABLE = 0, -1, -2
_PAGE = 128  # entries that are decoded at a time. With 32 bits, that is one sector
Run = tuple[int, int]  # the first cluster, and how many follow on from it


class Table:
    def __init__(self, volume: Volume, geometry: Geometry) -> None:
        self._volume = volume
        self._geometry = geometry
        self._mask = 0xFFFFFFFF if geometry.kind == "exFAT" else (1 << min(geometry.bits, 28)) - 1
        self._page = lru_cache(512)(self._load)

    def _load(self, number: int) -> list[tuple[int, ...]]:
        """As each table has it, or just once if they agree."""
        size = _PAGE * self._geometry.bits // 8
        copies = [self._read(table + number * size, size) for table in self._geometry.tables]
        return [self._decode(copy) for copy in (copies if len(set(copies)) > 1 else copies[:1])]

    def _read(self, offset: int, size: int) -> bytes | None:
        try:
            return self._volume.read(offset, size)
        except SourceError:
            raise
        except DamageError:
            return None

    def _decode(self, data: bytes | None) -> tuple[int, ...]:
        if data is None:
            return (_UNREADABLE,) * _PAGE
        if self._geometry.bits == 12:
            whole = int.from_bytes(data, "little")
            entries = tuple(whole >> 12 * index for index in range(_PAGE))
        else:
            entries = struct.unpack(f"<{_PAGE}{'H' if self._geometry.bits == 16 else 'I'}", data)
        mask = self._mask
        return tuple(_END if entry & mask > mask - 8 else entry & mask for entry in entries)

    def is_free(self, cluster: int) -> bool:
        page, index = divmod(cluster, _PAGE)
        return {copy[index] for copy in self._page(page)} - {_UNREADABLE} == {FREE}

    def _after(self, cluster: int) -> int:
        page, index = divmod(cluster, _PAGE)
        copies = self._page(page)
        holds = self._geometry.holds
        if len(copies) == 1 and (copies[0][index] == _END or holds(copies[0][index])):
            return copies[0][index]
        stated = [copy[index] for copy in copies]
        possible = [each for each in stated if each == _END or holds(each)]
        if len(set(possible)) > 1:  # half of an entry of 12 bits may lie in a sound sector
            tables = zip(self._geometry.tables, stated, strict=True)
            kept = [each for table, each in tables if not self._is_wiped(table, cluster)]
            possible = [each for each in kept if each in possible]
        if not possible:
            state = "cannot be read" if _UNREADABLE in stated else "is corrupt"
            raise DamageError(f"the FAT {state} at cluster {cluster}")
        if len(set(possible)) > 1:
            self._volume.caution(Kind.DAMAGED_TABLE, "has FATs that disagree")
            # A copy that only ends sooner has missed the file's latest growth.
            if len(set(possible) - {_END}) > 1:
                raise DamageError(f"the FATs disagree at cluster {cluster}")
        elif stated[0] != possible[0]:
            self._volume.caution(Kind.BACKUP_USED, "has a damaged FAT, so its copy is used")
        return possible[0]

    def _is_wiped(self, table: int, cluster: int) -> bool:
        first = table + cluster * self._geometry.bits // 8
        sectors = (self._read(at // 512 * 512, 512) for at in (first, first + 1))
        return not all(sector and any(sector) for sector in sectors)

    def runs(self, first: int, most: int) -> Iterator[Run]:
        """The chain from `first`, up to `most` clusters. Raises where it breaks or loops."""
        if not self._geometry.holds(first):
            raise DamageError(f"it begins at cluster {first}, outside the volume")
        visited: list[tuple[int, int]] = []  # sorted ranges
        while first != _END:
            place = bisect_right(visited, (first, 1 << 32))
            if place and first < visited[place - 1][1]:
                raise DamageError("its chain of clusters loops")
            stop = min(first + most, visited[place][0] if place < len(visited) else 1 << 32)
            end = first + 1
            try:
                while end - first < most and (following := self._after(end - 1)) == end < stop:
                    end += 1
            except DamageError:
                yield first, end - first
                raise
            yield first, end - first
            most -= end - first
            if not most:
                return
            insort(visited, (first, end))
            first = following
