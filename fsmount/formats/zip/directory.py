"""Finds and scans the central directory."""

from __future__ import annotations

from array import array
from typing import NamedTuple

from fsmount.errors import DamageError, OpenError
from fsmount.formats.zip import records
from fsmount.limits import MIB, STREAM_SIZE
from fsmount.progress import Progress
from fsmount.streams.base import Stream

_LONGEST_TAIL = records.END.size + 0xFFFF
_LONGEST_RECORD = records.CENTRAL.size + 3 * 0xFFFF
_WINDOW = 4 * MIB


class Location(NamedTuple):
    start: int
    end: int
    entries: int
    comment: bytes


def locate(stream: Stream) -> Location:
    base = max(0, stream.size - _LONGEST_TAIL)
    tail = bytes(stream.read(base, stream.size - base))
    at = len(tail)
    while (at := tail.rfind(records.END_MAGIC, 0, at)) >= 0:
        if at + records.END.size <= len(tail) and (found := _follow(stream, base + at, tail[at:])):
            return found
    raise OpenError(
        "this ZIP has no central directory at its end: it is an incomplete copy or acquisition, "
        "or bytes were added or lost since. Copy it again from the original"
    )


def _follow(stream: Stream, position: int, record: bytes) -> Location | None:
    """None if this end record is not the archive's own, but that of a ZIP stored inside it."""
    _, disk, entries, size, start, comment_length = records.END.unpack_from(record)
    comment = record[records.END.size :][:comment_length]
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


class Directory:
    """Members are numbered in stored order. Little is kept of each, as there may be a million."""

    def __init__(self, stream: Stream, location: Location, progress: Progress) -> None:
        self.by_name: dict[bytes, int] = {}  # the first of each name
        self.repeats: list[tuple[bytes, int]] = []
        self.positions = array("Q")  # of the central records
        self.sizes = array("Q")
        self.unreadable_bytes = 0
        position = location.start
        while position < location.end:
            window = bytes(stream.read(position, min(_WINDOW, location.end - position)))
            last = position + len(window) == location.end
            used = self._scan(window, position, len(window) - (0 if last else _LONGEST_RECORD))
            position += used
            progress.advance(used)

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
        self.unreadable_bytes += resume - at
        return resume
