"""Moves forward through a stream, reading each byte once and keeping few of them."""

from __future__ import annotations

import re

from fsmount.errors import DamageError
from fsmount.limits import MIB
from fsmount.progress import Progress
from fsmount.streams.base import Stream
from fsmount.streams.gather import read_around

_STEP = MIB
_KEPT_BEHIND = 64  # a descriptor is found by what follows it
_FAILURES_KEPT = 1000


class Window:
    """What the medium cannot give reads as zeros, and is in `failures`."""

    def __init__(self, stream: Stream, progress: Progress) -> None:
        self._stream = stream
        self._progress = progress
        self.size = stream.size
        self.failures: list[DamageError] = []
        self._start = 0
        self._data = b""

    def get(self, position: int, length: int) -> bytes:
        """Short only at the end of the stream."""
        self._cover(position, position + length)
        return self._data[position - self._start : position - self._start + length]

    def ahead(self, position: int, least: int) -> memoryview:
        """As much as is at hand, but at `least` so much unless the stream ends."""
        self._cover(position, position + least)
        return memoryview(self._data)[position - self._start :]

    def find(self, byte: re.Pattern[bytes], position: int) -> int:
        """Where the next such byte is, or the end of the stream."""
        while data := self.ahead(position, 1):
            if match := byte.search(data):
                return position + match.start()
            position += len(data)
        return self.size

    def failed_in(self, start: int, end: int) -> bool:
        return any(each.start < end and start < each.end for each in self.failures)

    def _cover(self, start: int, end: int) -> None:
        held = self._start + len(self._data)
        if self._start <= start and (end <= held or held == self.size):
            return
        first = max(0, min(start, self.size) - _KEPT_BEHIND)
        kept = self._data[first - self._start :] if first >= self._start else b""
        stop = min(self.size, max(end, start + _STEP))
        fresh, failures = read_around(self._stream, first + len(kept), stop)
        self._start, self._data = first, kept + fresh
        self.failures += failures[: _FAILURES_KEPT - len(self.failures)]
        self._progress.advance(max(0, stop - held))
