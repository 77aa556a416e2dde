"""Where each chunk is stored. A table's entries are read only when a chunk of it is wanted."""

from __future__ import annotations

import struct
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import lt
from typing import NamedTuple

from fsmount.errors import DamageError, SourceError
from fsmount.formats.ewf.codec import Coding, is_summed
from fsmount.streams.places import Source

Location = tuple[int, int, int]  # start, end, coding
Entries = bytes | bytearray
_TOP_BIT = 1 << 31
# What the top byte of an offset says.
_CODING = bytes(Coding.ZLIB if byte & 0x80 else Coding.STORED for byte in range(256))
_WITHOUT_CODING = bytes(byte & 0x7F for byte in range(256))


class Locations(NamedTuple):
    """In columns, so that little is done for each chunk."""

    base: int  # what starts and ends count from
    starts: Sequence[int]
    ends: Sequence[int]
    codings: Sequence[int]

    @classmethod
    def of(cls, each: list[Location]) -> Locations:
        return cls(0, *zip(*each, strict=True))


class Table(ABC):
    def __init__(self, file: Source, count: int, first: int | None = None) -> None:
        self.file = file
        self.count = count
        # The number of its first chunk. In an E01 only the tables before it tell that.
        self.first = first

    @abstractmethod
    def load(self, warn: Callable[[str], None]) -> Entries:
        """The entries, checked. Raises DamageError."""

    @abstractmethod
    def locate(self, entries: Entries, first: int, stop: int) -> Locations:
        """Of the chunks `first` up to `stop`, counted from this table's first."""

    def audit(self) -> list[str]:
        """What is wrong with the copies that `load` need not look at."""
        return []


@dataclass(frozen=True)
class Copy:
    """A `table` or `table2` section."""

    at: int  # its descriptor
    entries: int
    end: int


class OffsetTable(Table):
    """Of an E01: an offset for each chunk, which ends where the next begins."""

    def __init__(self, file: Source, count: int, base: int, copy: Copy) -> None:
        super().__init__(file, count)
        self.base = base
        self.copies = [copy]
        self._wraps_at = count

    def load(self, warn: Callable[[str], None]) -> Entries:
        failures = []
        for copy in self.copies:
            try:
                entries = self._read(copy)
            except DamageError as damage:
                failures.append(damage)
                continue
            if failures and not isinstance(failures[0], SourceError):
                warn(f"{failures[0]}; its copy is used")
            self._wraps_at = self._find_wrap(entries)
            return entries
        # If the medium failed, the table may yet be sound.
        raise next((each for each in failures if isinstance(each, SourceError)), failures[0])

    def _read(self, copy: Copy) -> Entries:
        size = 4 * self.count
        entries = self.file.read(copy.entries, size + 4)
        # SMART has none: its first chunk is there. Nor has a section that ends with its entries.
        has_checksum = copy.entries + size not in (self._offset(entries, 0), copy.end)
        if has_checksum and not is_summed(entries, size):
            raise DamageError(f"{self._describe(copy)} fails its checksum")
        return entries[:size]

    def audit(self) -> list[str]:
        try:
            first, *others = [self._read(copy) for copy in self.copies]
        except DamageError as damage:
            return [str(damage)]
        differs = any(other != first for other in others)
        return [f"{self._describe(self.copies[0])} and its copy differ"] * differs

    def _describe(self, copy: Copy) -> str:
        return f"{self.file.place.name}: the table at byte {copy.at}"

    def _offset(self, entries: Entries, index: int) -> int:
        return self.base + int.from_bytes(entries[4 * index : 4 * index + 4], "little") % _TOP_BIT

    def _end(self, entries: Entries) -> int:
        """The chunks lie before the table, or in it."""
        copy = self.copies[0]
        return copy.end if self._offset(entries, 0) > copy.at else copy.at

    def _find_wrap(self, entries: Entries) -> int:
        """EnCase 6.7.1 lets offsets run into the bit that marks compression."""
        if self._end(entries) - self.base > _TOP_BIT:
            previous = 0
            for index, entry in enumerate(struct.unpack_from(f"<{self.count}I", entries)):
                if entry >= _TOP_BIT and entry - _TOP_BIT < previous:
                    return index
                previous = entry % _TOP_BIT
        return self.count

    def locate(self, entries: Entries, first: int, stop: int) -> Locations:
        low, high = max(first - 1, 0), min(stop + 1, self.count)
        words = bytearray(entries[4 * low : 4 * high])
        tops = slice(3, 4 * max(0, self._wraps_at - low), 4)  # the bytes that hold a coding
        codings = words[tops].translate(_CODING).ljust(high - low, b"\0")[first - low : stop - low]
        words[tops] = words[tops].translate(_WITHOUT_CODING)
        end = self._end(entries) - self.base
        offsets = struct.unpack(f"<{high - low}I", words)
        offsets = (-self.base,) * (first == 0) + offsets + (end,) * (stop == self.count)
        starts, ends = offsets[1:-1], offsets[2:]
        # An offset out of order may point at another chunk, which would decode without fault.
        if offsets[-1] > end or not all(map(lt, offsets, offsets[1:])):
            for index, at in enumerate(starts):
                if not offsets[index] < at < min(ends[index], end):
                    codings[index] = Coding.INVALID
        return Locations(self.base, starts, ends, codings)


class SizedTable(Table):
    """Of an Ex01: an offset, a size and flags for each chunk."""

    ENTRY = struct.Struct("<QII")
    _CODINGS = (
        *(Coding.UNCHECKED, Coding.ZLIB, Coding.STORED, Coding.ZLIB),
        *(Coding.INVALID, Coding.PATTERN, Coding.INVALID, Coding.PATTERN),
    )

    def __init__(self, file: Source, count: int, first: int, entries: int) -> None:
        super().__init__(file, count, first)
        self._entries = entries

    def load(self, warn: Callable[[str], None]) -> Entries:
        size = self.ENTRY.size * self.count
        entries = self.file.read(self._entries, size + 4)
        if not is_summed(entries, size):
            place = f"{self.file.place.name}: the table at byte {self._entries}"
            raise DamageError(f"{place} fails its checksum")
        return entries

    def locate(self, entries: Entries, first: int, stop: int) -> Locations:
        wanted = memoryview(entries)[first * self.ENTRY.size : stop * self.ENTRY.size]
        return Locations.of(
            [
                (offset, offset + size, self._CODINGS[flags] if flags < 8 else Coding.INVALID)
                for offset, size, flags in self.ENTRY.iter_unpack(wanted)
            ]
        )


class FoundTable(Table):
    """Made by walking chunks whose table is lost."""

    def __init__(self, file: Source, locations: list[Location]) -> None:
        super().__init__(file, len(locations))
        self._locations = locations

    def load(self, warn: Callable[[str], None]) -> Entries:
        return b""

    def locate(self, entries: Entries, first: int, stop: int) -> Locations:
        return Locations.of(self._locations[first:stop])
