"""Follows a file's segments, and finds the chain again after damage.

A stored page may hold an AFF file that lay on the imaged disk, whose segments look just like
ours. They give themselves away by lying between the header and the tail of another.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

from fsmount.doubts import Doubts, Kind
from fsmount.errors import DamageError
from fsmount.formats.aff.segments import FILE_MAGIC, TAIL, TAIL_MAGIC, Segment, claim_at, segment_at
from fsmount.limits import KIB, MIB
from fsmount.progress import Progress
from fsmount.streams.gather import read_around
from fsmount.streams.places import Source
from fsmount.text import byte_range

_SEARCH_STEP = 64 * KIB
_USUAL_PAGE = 16 * MIB


class _Gap(NamedTuple):
    start: int
    end: int
    is_closed: bool  # by a tail that points into it, so what follows is outside it


def walk(file: Source, doubts: Doubts, progress: Progress) -> list[Segment]:
    """Every whole segment, in order."""
    first = len(FILE_MAGIC)
    if read_around(file, 0, min(first, file.size))[0] != FILE_MAGIC:
        first = first if segment_at(file, first) else 0
        doubts.add(Kind.LOST_HEADER, f"{file.path} lacks the AFF file header")
    chain = _Chain(file)
    chain.follow(first, progress)
    for start, end, is_closed in chain.gaps:
        if end == file.size and not is_closed:
            kind, what = Kind.TRUNCATED, f"is truncated or damaged at byte {start}"
        else:
            kind, what = Kind.DAMAGED_INDEX, f"has no sound segment in {byte_range(start, end)}"
        failures = read_around(file, start, min(end, start + KIB))[1]
        cause = f" ({failures[0]})" if failures else ""
        doubts.add(kind, f"{file.path} {what}{cause}; what is whole is shown")
    return chain.segments


class _Chain:
    def __init__(self, file: Source) -> None:
        self._file = file
        self.segments: list[Segment] = []
        self.gaps: list[_Gap] = []
        self._page_size = 0

    @property
    def _longest(self) -> int:
        return 2 * (self._page_size or _USUAL_PAGE) + KIB

    def follow(self, position: int, progress: Progress) -> None:
        while position < self._file.size:
            if segment := segment_at(self._file, position):
                self.segments.append(segment)
                if not self.gaps and segment.name.startswith((b"pagesize", b"segsize")):
                    self._page_size = self._page_size or segment.argument
                end = segment.end
            else:
                end = self._cross(position)
            progress.advance(end - position)
            position = end
        self._drop_doubtful_end()

    def _drop_doubtful_end(self) -> None:
        """A short last run may be the inside of a page that lost both its header and its tail."""
        size = self._file.size
        for gap in self.gaps[-2:]:
            if gap.is_closed or gap.end == size or size - gap.start > self._longest // 2:
                continue
            earlier = {each.name for each in self.segments if each.start < gap.start} - {b""}
            repeats = any(each.name in earlier for each in self.segments if each.start > gap.start)
            if repeats or (self.gaps[-1].end == size and not self.gaps[-1].is_closed):
                self._add_gap(gap.start, size, is_closed=False)
                return

    def _cross(self, start: int) -> int:
        """Note the gap that starts here, and return its end."""
        claim = claim_at(self._file, start)
        # What lies within a believable claim is that segment's content.
        inner_end = claim.end if claim and claim.length <= self._longest else start
        inner_file = None  # where the next segment of one would start
        for first, end in self._tails(start):
            if first == start:
                return self._add_gap(start, end, is_closed=True)
            if first < start:
                if outer := self._gap_around(first):
                    return self._add_gap(outer.start, end, is_closed=True)
            elif first >= inner_end and (segment := segment_at(self._file, first)):
                if first != inner_file and not self._follows_file_header(first):
                    return self._add_gap(start, first, is_closed=False)
                inner_file = segment.end
        return self._add_gap(start, self._file.size, is_closed=False)

    def _add_gap(self, start: int, end: int, is_closed: bool) -> int:
        while self.segments and self.segments[-1].start >= start:
            self.segments.pop()
        while self.gaps and self.gaps[-1].start >= start:
            self.gaps.pop()
        self.gaps.append(_Gap(start, end, is_closed))
        return end

    def _gap_around(self, position: int) -> _Gap | None:
        count = bisect_right(self.gaps, (position + 1,))
        gap = self.gaps[count - 1] if count else None
        return gap if gap and position < gap.end and not gap.is_closed else None

    def _follows_file_header(self, position: int) -> bool:
        try:
            return self._file.read(position - len(FILE_MAGIC), len(FILE_MAGIC)) == FILE_MAGIC
        except DamageError:
            return False

    def _tails(self, position: int) -> Iterator[tuple[int, int]]:
        """The start and the end of a segment, as each tail from here on has them."""
        size = self._file.size
        for base in range(position, size, _SEARCH_STEP):
            data, _ = read_around(self._file, base, min(size, base + _SEARCH_STEP + TAIL.size - 1))
            at = -1
            while 0 <= (at := data.find(TAIL_MAGIC, at + 1)) <= len(data) - TAIL.size:
                end = base + at + TAIL.size
                yield end - TAIL.unpack_from(data, at)[1], end
