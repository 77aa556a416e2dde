"""A stream put together from pieces of others."""

from __future__ import annotations

from array import array
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from fsmount.streams.base import Region, Stream, read_window, window_regions


@dataclass
class Extents:
    """Sorted extents that do not overlap, in columns: a million of them take 28 MB."""

    starts: array[int] = field(default_factory=lambda: array("Q"))
    lengths: array[int] = field(default_factory=lambda: array("Q"))
    target_offsets: array[int] = field(default_factory=lambda: array("Q"))
    target_ids: array[int] = field(default_factory=lambda: array("I"))

    def append(self, start: int, length: int, target_offset: int, target_id: int) -> None:
        """Add an extent, joining it to the last if it carries on from there."""
        if self.starts and self.target_ids[-1] == target_id:
            last = self.lengths[-1]
            if (self.starts[-1] + last, self.target_offsets[-1] + last) == (start, target_offset):
                self.lengths[-1] += length
                return
        self.starts.append(start)
        self.lengths.append(length)
        self.target_offsets.append(target_offset)
        self.target_ids.append(target_id)

    def __iter__(self) -> Iterator[tuple[int, int, int, int]]:
        return zip(self.starts, self.lengths, self.target_offsets, self.target_ids, strict=True)

    @property
    def end(self) -> int:
        return self.starts[-1] + self.lengths[-1] if self.starts else 0


class MappedStream(Stream):
    """Extents of `targets`. Between them lies `gap`, at the same offset."""

    nature = None

    def __init__(self, size: int, extents: Extents, targets: Sequence[Stream], gap: Stream) -> None:
        self.size = size
        self.extents = extents
        self.targets = targets
        self._gap = gap

    def _windows(self, offset: int, end: int) -> Iterator[tuple[int, int, Stream, int]]:
        """Each extent or gap in the range: its start, its end, its target and the shift."""
        extents = self.extents
        starts, lengths = extents.starts, extents.lengths
        index = bisect_right(starts, offset) - 1
        edge = starts[index] + lengths[index] if index >= 0 else 0
        if offset >= edge:
            index += 1
        while offset < end:
            start = starts[index] if index < len(starts) else self.size
            if offset < start:
                yield edge, start, self._gap, 0
                offset = start
            else:
                offset = edge = start + lengths[index]
                target = self.targets[extents.target_ids[index]]
                yield start, edge, target, extents.target_offsets[index] - start
                index += 1

    def read_into(self, offset: int, buffer: memoryview) -> None:
        position = offset
        for first, limit, target, shift in self._windows(offset, offset + len(buffer)):
            piece = buffer[position - offset : limit - offset]
            read_window(target, shift, first, min(limit, self.size), position, piece)
            position = limit

    def borrow(self, offset: int, length: int) -> memoryview | None:
        _, limit, target, shift = next(self._windows(offset, offset + length))
        if offset + length > min(limit, target.size - shift):
            return None
        return target.borrow(offset + shift, length)

    def regions(self, start: int, end: int) -> Iterator[Region]:
        for _, limit, target, shift in self._windows(start, end):
            if limit > end:
                limit = end
            if target.nature is not None and limit + shift <= target.size:
                yield start, limit, target.nature
            else:
                yield from window_regions(target, shift, start, limit)
            start = limit
