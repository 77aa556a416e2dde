"""Finds and scans the central directory."""

from __future__ import annotations

from abc import ABC, abstractmethod
from array import array
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fsmount.doubts import Kind
from fsmount.errors import DamageError, OpenError
from fsmount.formats.zip import records
from fsmount.formats.zip.records import Member
from fsmount.limits import MIB, STREAM_SIZE
from fsmount.progress import Progress
from fsmount.streams.base import Stream
from fsmount.streams.buffered import Buffered
from fsmount.streams.gather import read_around

_USUAL_RECORD = 512
_LONGEST_TAIL = records.END.size + 0xFFFF
_LONGEST_RECORD = records.CENTRAL.size + 3 * 0xFFFF
_WINDOW = 4 * MIB


class Location(NamedTuple):
    start: int
    end: int
    entries: int
    comment: bytes


def locate(stream: Stream) -> Location | None:
    """None if the archive has no end record of its own."""
    base = max(0, stream.size - _LONGEST_TAIL)
    tail, failures = read_around(stream, base, stream.size)
    at = len(tail)
    while (at := tail.rfind(records.END_MAGIC, 0, at)) >= 0:
        if failures and failures[-1].end > base + at:
            break
        if at + records.END.size <= len(tail) and (found := _follow(stream, base + at, tail[at:])):
            return found
    if failures:
        raise failures[-1]
    return None


def _follow(stream: Stream, position: int, record: bytes) -> Location | None:
    """None if this end record is not the archive's own, but that of a ZIP stored inside it."""
    _, disk, entries, size, start, comment_length = records.END.unpack_from(record)
    comment = record[records.END.size :][:comment_length]
    if record.startswith(records.LOCAL_MAGIC, records.END.size + comment_length):
        return None  # an earlier end, after which the writer went on
    if position >= records.LOCATOR.size + records.END64.size:
        locator = stream.read(position - records.LOCATOR.size, records.LOCATOR.size)
        magic, wide_position = records.LOCATOR.unpack(locator)
        if magic == records.LOCATOR_MAGIC and wide_position + records.END64.size <= position:
            magic, *wide = records.END64.unpack(stream.read(wide_position, records.END64.size))
            if magic == records.END64_MAGIC:
                position, (disk, entries, size, start) = wide_position, wide
    if start + size != position:
        if 0 < disk < 0xFFFF and position - size < start:
            raise OpenError("this is one piece of a spanned ZIP. Join the pieces with `zip -s 0`")
        return None
    return Location(start, position, entries, comment)


def _facts_of(member: Member) -> records.Facts:
    return member.name, member.extra, member.crc, member.dos_time, member.attributes


class Directory(ABC):
    """Members are numbered in stored order. Little is kept of each, as there may be a million."""

    def __init__(self, stream: Stream, data_end: int) -> None:
        self._stream = stream
        self._records = Buffered(stream)
        self.data_end = data_end
        self.comment = b""
        self.by_name: dict[bytes, int] = {}  # the first of each name
        self.repeats: list[tuple[bytes, int]] = []
        self.sizes = array("Q")
        self.faults: list[tuple[Kind, str]] = []
        # The number and the offset of a member in which the archive breaks off.
        self.cut: int | None = None
        self.cut_offset: int | None = None

    @abstractmethod
    def member(self, index: int) -> Member: ...

    @abstractmethod
    def members(self) -> Iterator[Member]: ...

    def facts(self) -> Iterator[records.Facts]:
        return map(_facts_of, self.members())

    def record_at(self, position: int) -> Member:
        try:
            record = self._records.read(position, min(_USUAL_RECORD, self._stream.size - position))
        except DamageError:  # perhaps only past its end
            record = self._records.read(position, records.CENTRAL.size)
        magic, _, name_length, extra_length, _ = records.CENTRAL_BRIEF.unpack_from(record)
        if magic != records.CENTRAL_MAGIC:
            raise DamageError("the archive has changed since it was opened")
        length = records.CENTRAL.size + name_length + extra_length
        if length > len(record):
            record = self._records.read(position, length)
        return records.parse_member(bytes(record))


class CentralDirectory(Directory):
    def __init__(self, stream: Stream, location: Location) -> None:
        """It has no members until it is scanned, or they are taken from an index."""
        super().__init__(stream, location.start)
        self.comment = location.comment
        self.positions = array("Q")  # of the central records
        self.location = location
        self._unreadable_bytes = 0

    def scan(self, progress: Progress) -> None:
        stream, location = self._stream, self.location
        position, cause = location.start, ""
        while position < location.end:
            window, failures = read_around(stream, position, min(position + _WINDOW, location.end))
            if failures:
                before = window[: failures[0].start - position]
                self._scan(before, position, len(before))
                used, cause = failures[0].end - position, f" ({failures[0]})"
            else:
                last = position + len(window) == location.end
                used = self._scan(window, position, len(window) - (0 if last else _LONGEST_RECORD))
            position += used
            progress.advance(used)
        # Writers without ZIP64 let the count wrap around.
        if cause or self._unreadable_bytes or (location.entries - len(self.sizes)) % 0x10000:
            message = (
                f"its ZIP directory is damaged{cause}: it should list {location.entries:,} "
                f"members, and {len(self.sizes):,} could be read"
            )
            self.faults.append((Kind.DAMAGED_INDEX, message))

    def member(self, index: int) -> Member:
        return self.record_at(self.positions[index])

    def members(self) -> Iterator[Member]:
        for window, base, positions in self._windows():
            for at in positions:
                yield records.parse_member(window, at - base) if window else self.record_at(at)

    def facts(self) -> Iterator[records.Facts]:
        unpack, fixed = records.CENTRAL_FACTS.unpack_from, records.CENTRAL.size
        for window, base, positions in self._windows():
            if not window:
                yield from map(_facts_of, map(self.record_at, positions))
                continue
            for position in positions:
                time, crc, name_length, extra_length, bits = unpack(window, position - base)
                start = position - base + fixed
                middle = start + name_length
                yield window[start:middle], window[middle : middle + extra_length], crc, time, bits

    def _windows(self) -> Iterator[tuple[bytes, int, Sequence[int]]]:
        """Parts of the directory, empty if they cannot be read; where each is, and its records."""
        first = 0
        while first < len(self.positions):
            base = self.positions[first]
            end = min(base + _WINDOW, self.location.end)
            stop = bisect_left(
                self.positions, end if end == self.location.end else end - _LONGEST_RECORD
            )
            window, failures = read_around(self._stream, base, end)
            yield b"" if failures else window, base, self.positions[first:stop]
            first = stop

    def _scan(self, window: bytes, base: int, stop: int) -> int:
        """Take the records that start before `stop`, and return where the next one starts."""
        unpack, fixed = records.CENTRAL_BRIEF.unpack_from, records.CENTRAL.size
        claim, add_position, add_size = (
            self.by_name.setdefault,
            self.positions.append,
            self.sizes.append,
        )
        index, at, length = len(self.sizes), 0, len(window)
        while at < stop:
            name_at = at + fixed
            if name_at <= length:
                magic, size, name_length, extra_length, comment_length = unpack(window, at)
                end = name_at + name_length + extra_length + comment_length
            if name_at > length or magic != records.CENTRAL_MAGIC or end > length:
                at = self._skip(window, at, stop)
                continue
            if size == records.IN_ZIP64:
                try:
                    size = STREAM_SIZE.check(records.parse_member(window[at:end]).size)
                except DamageError:
                    at = self._skip(window, at, stop)
                    continue
            name = window[name_at : name_at + name_length]
            if claim(name, index) != index:
                self.repeats.append((name, index))
            add_position(base + at)
            add_size(size)
            index += 1
            at = end
        return at

    def _skip(self, window: bytes, at: int, stop: int) -> int:
        found = window.find(records.CENTRAL_MAGIC, at + 1)
        resume = stop if found < 0 else found
        self._unreadable_bytes += resume - at
        return resume
