"""Notices sequential reading, and says what is worth decoding ahead of it."""

from __future__ import annotations

import threading
from collections import deque
from dataclasses import dataclass
from itertools import filterfalse
from operator import attrgetter
from typing import NamedTuple

from fsmount.limits import MIB

_MOST_READERS = 8  # sequential readers followed in one stream
_WINDOW = 4 * MIB  # any more would leave the processor's cache before it is read
_UNITS_AHEAD = 3  # the window, for units so large that few fit in it
# A run this long, in a stream that the cache cannot hold, is taken for a pass over all of it.
_SCAN = 16 * MIB
LARGE_CHUNK = 4 * MIB
_UNITS_REMEMBERED = 32
_RUN = attrgetter("run")


class Advice(NamedTuple):
    is_sequential: bool = False
    ahead: range = range(0)  # units to decode now
    behind: range = range(0)  # units that a scan is done with


_NOTHING = Advice()


@dataclass(eq=False, slots=True)
class _Reader:
    position: int
    run: int = 0  # bytes that followed on from its first read
    planned: int = 0  # the first unit not yet asked for
    released: int | None = None  # the first unit not yet given up


class Forecast:
    """Follows the readers of one stream, which is decoded ahead in units of `unit` bytes."""

    def __init__(self, size: int, unit: int, cache_limit: int) -> None:
        self._unit = unit
        self._count = -(-size // unit)
        # What is decoded ahead must survive in the cache until it is read.
        self._ahead = min(max(_WINDOW, _UNITS_AHEAD * unit), cache_limit // 4) // unit
        # A wrong guess wastes a whole unit, so large ones want more proof.
        self._proof = max(MIB, unit // 4)
        self._outgrows_cache = size > cache_limit
        self._readers: list[_Reader] = []
        self._visited: deque[int] = deque(maxlen=_UNITS_REMEMBERED)
        self._lock = threading.Lock()

    def note(self, offset: int, length: int) -> Advice:
        with self._lock:
            reader = self._follow(offset, length)
            if reader.run < self._proof or not self._ahead:
                return self._climb(offset // self._unit) if self._unit >= LARGE_CHUNK else _NOTHING
            following = (reader.position - 1) // self._unit + 1
            ahead = range(max(following, reader.planned), min(following + self._ahead, self._count))
            reader.planned = max(reader.planned, ahead.stop)
            if reader.run < _SCAN or not self._outgrows_cache:
                return Advice(True, ahead)
            # LRU would push out all that others need, for data that nobody reads twice.
            done = (reader.position - _WINDOW // 2) // self._unit
            behind = range(done if reader.released is None else reader.released, done)
            reader.released = done
            return Advice(True, ahead, behind)

    def _climb(self, unit: int) -> Advice:
        """A walk of a file system reads little of each large unit, but takes them in order."""
        visited = self._visited
        if unit in visited:
            return _NOTHING
        in_order = len(visited) > 1 and (visited[-2], visited[-1]) == (unit - 2, unit - 1)
        visited.append(unit)
        return Advice(ahead=range(unit + 1, min(unit + 1 + self._ahead * in_order, self._count)))

    def _follow(self, offset: int, length: int) -> _Reader:
        # The kernel sends several requests at once, and threads take them in any order.
        slack, end = 3 * min(length, MIB), offset + length
        least, most = offset - slack, offset + slack
        for reader in self._readers:
            if least <= reader.position <= most:
                if end > reader.position:
                    reader.run += end - reader.position
                    reader.position = end
                return reader
        if len(self._readers) == _MOST_READERS:
            self._readers.remove(next(filterfalse(_RUN, self._readers), self._readers[0]))
        self._readers.append(_Reader(end))
        return self._readers[-1]
