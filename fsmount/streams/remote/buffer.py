"""What has been fetched or is on its way, and what is worth asking for ahead of a reader."""

from __future__ import annotations

import threading
import time
from bisect import bisect_right, insort
from collections import OrderedDict, defaultdict
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import NamedTuple

from fsmount.limits import KIB, MIB
from fsmount.streams.remote.objects import RemoteObject
from fsmount.streams.remote.requests import Requests

BLOCK = 16 * KIB  # requests start and end at these, and opening reads headers with no more
USUAL_REQUEST = 64 * KIB
_LARGEST_REQUEST = 4 * MIB
# The most that is asked for ahead of a reader. AFF4 needs an index that lies up to 64 MiB on.
_WINDOW = 80 * MIB
# Small spans are tables and headers. They are kept apart, so that no long read pushes them out.
_SMALL = 256 * KIB
_ROOM_FOR_SMALL, _ROOM_FOR_LARGE = 32 * MIB, 112 * MIB
_MOST_READERS = 16
_IDLE = 2  # seconds, after which a reader has no share of the room

_start_of = attrgetter("start")


@dataclass(eq=False)
class Span:
    file: RemoteObject
    start: int
    end: int
    data: Future[memoryview]

    @property
    def has_failed(self) -> bool:
        return self.data.done() and (self.data.cancelled() or bool(self.data.exception()))


class _Covering(NamedTuple):
    spans: list[Span]  # in order
    new: list[Span]  # those of them that were only now asked for


@dataclass(eq=False)
class _Reader:
    file: RemoteObject
    position: int
    run: int = 0  # bytes that followed on from its first read
    planned: int = 0  # where what was asked for ahead of it ends
    seen: float = 0


class _Room:
    def __init__(self, size: int) -> None:
        self.free = size
        self.spans: OrderedDict[Span, None] = OrderedDict()  # the longest unused first


class Buffer:
    """Shared by all the files of one piece of evidence, which bounds its memory."""

    def __init__(self, requests: Requests) -> None:
        self._requests = requests
        self._spans: dict[RemoteObject, list[Span]] = defaultdict(list)  # in order, and apart
        self._small, self._large = _Room(_ROOM_FOR_SMALL), _Room(_ROOM_FOR_LARGE)
        self._readers: list[_Reader] = []
        self._lock = threading.Lock()

    def keep(self, file: RemoteObject, start: int, data: memoryview) -> None:
        """For a file of which nothing else is held."""
        done: Future[memoryview] = Future()
        done.set_result(data)
        with self._lock:
            self._add(Span(file, start, start + len(data), done))

    def cover(self, file: RemoteObject, start: int, end: int, least: int) -> _Covering:
        """What is not at hand is asked for, at `least` so many bytes at a time."""
        with self._lock:
            covering = self._cover(file, start, end, least, is_urgent=True)
            reader = self._follow(file, start, end)
            if reader.run > _WINDOW // 4:  # what a long read has passed is the first to go
                for span in covering.spans:
                    if span.end <= end and span in self._large.spans:
                        self._large.spans.move_to_end(span, last=False)
            self._look_ahead(reader)
        return covering

    def clear(self) -> None:
        with self._lock:
            for span in [*self._small.spans, *self._large.spans]:
                self._drop(span)

    def _cover(
        self, file: RemoteObject, start: int, end: int, least: int = 0, *, is_urgent: bool = False
    ) -> _Covering:
        held, found, new = self._spans[file], [], []
        start, end = start - start % BLOCK, min(end + -end % BLOCK, file.version.size)
        while start < end:
            index = bisect_right(held, start, key=_start_of)
            if index and start < (span := held[index - 1]).end:
                if span.has_failed:
                    self._drop(span)
                    continue
                self._room_of(span).spans.move_to_end(span)
            else:
                following = held[index].start if index < len(held) else file.version.size
                stop = min(max(end, start + least), start + _LARGEST_REQUEST, following)
                data = self._requests.start(partial(file.fetch, start, stop), is_urgent=is_urgent)
                self._add(span := Span(file, start, stop, data))
                new.append(span)
            found.append(span)
            start = span.end
        return _Covering(found, new)

    def _follow(self, file: RemoteObject, start: int, end: int) -> _Reader:
        length = end - start
        for reader in self._readers:
            # Threads that decode ahead, and the kernel's requests, come a little out of order.
            slack = 2 * BLOCK + 3 * length + min(reader.run // 4, _LARGEST_REQUEST)
            if reader.file is file and abs(start - reader.position) <= slack:
                reader.run += max(0, min(end - reader.position, length + 2 * BLOCK))
                reader.position = max(reader.position, end)
                break
        else:
            if len(self._readers) == _MOST_READERS:
                idle = time.monotonic() - _IDLE
                least = min(self._readers, key=lambda r: (r.seen > idle and r.run > MIB, r.seen))
                self._readers.remove(least)
            self._readers.append(reader := _Reader(file, end))
        reader.seen = time.monotonic()
        return reader

    def _look_ahead(self, reader: _Reader) -> None:
        """The window grows with the run, so that a wrong guess costs little."""
        if reader.run < 2 * BLOCK or reader.planned > reader.position + _WINDOW:
            return
        busy = sum(each.run > MIB and each.seen > reader.seen - _IDLE for each in self._readers)
        window = min(2 * reader.run, _WINDOW, _ROOM_FOR_LARGE * 3 // 4 // max(busy, 1))
        step = min(window, _LARGEST_REQUEST)
        start = max(reader.planned, reader.position)
        while start < reader.position + window - step // 2 and not self._requests.is_down:
            spans, _ = self._cover(reader.file, start, start - start % BLOCK + step)
            start = reader.planned = spans[-1].end if spans else start
            if start >= reader.file.version.size:
                break

    def _room_of(self, span: Span) -> _Room:
        return self._small if span.end - span.start <= _SMALL else self._large

    def _add(self, span: Span) -> None:
        room = self._room_of(span)
        room.free -= span.end - span.start
        while room.free < 0:
            self._drop(next(iter(room.spans)))
        room.spans[span] = None
        insort(self._spans[span.file], span, key=_start_of)

    def _drop(self, span: Span) -> None:
        room, held = self._room_of(span), self._spans[span.file]
        room.free += span.end - span.start
        del room.spans[span]
        del held[bisect_right(held, span.start, key=_start_of) - 1]
