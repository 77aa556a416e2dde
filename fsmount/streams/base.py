"""The stream interface, and the streams that need no decoding."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from enum import Enum

from fsmount.errors import DamageError, moved
from fsmount.limits import KIB
from fsmount.streams.memory import unfilled

_LONG_READ = 128 * KIB


class Nature(Enum):
    """What a range holds, as far as that is known without reading it."""

    DATA = "data"
    ZERO = "zero"
    UNKNOWN = "unknown"  # the imager chose not to read it
    UNREADABLE = "unreadable"  # the imager could not read it
    MISSING = "missing"  # it should be in the container, and is not


Region = tuple[int, int, Nature]


class Stream(ABC):
    """A fixed run of bytes that any number of threads may read at once."""

    size: int
    # The nature of every byte, or None if it varies and `regions` must be asked.
    nature: Nature | None = Nature.DATA
    # True if reading is a plain copy, so quick that it needs no thread of its own.
    plain = False

    @abstractmethod
    def read_into(self, offset: int, buffer: memoryview) -> None:
        """Fill all of `buffer`, which the caller keeps within `size`.

        On DamageError, the bytes before the error's `start` have been filled.
        """

    def borrow(self, offset: int, length: int) -> memoryview | None:
        """The range with no copy made, if it lies decoded in one piece. It must not be changed."""
        return None

    def read(self, offset: int, length: int) -> bytearray:
        """Like `read_into`, for a range that the evidence named and may not hold."""
        if offset < 0 or offset + length > self.size:
            raise DamageError("the data ends early", max(offset, self.size), offset + length)
        data = unfilled(length) if length > _LONG_READ else bytearray(length)
        self.read_into(offset, memoryview(data))
        return data

    def regions(self, start: int, end: int) -> Iterator[Region]:
        """Cover `start` up to `end`, in order. Neighbours may be of one nature."""
        assert self.nature is not None
        yield start, end, self.nature


class Bytes(Stream):
    plain = True

    def __init__(self, data: bytes | bytearray) -> None:
        self._data = memoryview(data)
        self.size = len(data)

    def read_into(self, offset: int, buffer: memoryview) -> None:
        buffer[:] = self._data[offset : offset + len(buffer)]


class Missing(Stream):
    """Bytes that should exist and do not."""

    nature = Nature.MISSING

    def __init__(self, size: int, reason: str) -> None:
        self.size = size
        self.reason = reason

    def read_into(self, offset: int, buffer: memoryview) -> None:
        raise DamageError(self.reason, 0, self.size)


class Slice(Stream):
    """A window on another stream. What lies past that stream's end is missing."""

    def __init__(self, whole: Stream, start: int, size: int) -> None:
        if type(whole) is Slice and start + size <= whole.size:  # each layer costs every read
            start += whole._start
            whole = whole._whole
        self._whole: Stream = whole
        self._start: int = start
        self.size = size
        self.plain = whole.plain
        self.nature = whole.nature if start + size <= whole.size else None

    def read_into(self, offset: int, buffer: memoryview) -> None:
        read_window(self._whole, self._start, 0, self.size, offset, buffer)

    def borrow(self, offset: int, length: int) -> memoryview | None:
        if self._start + offset + length > self._whole.size:
            return None
        return self._whole.borrow(self._start + offset, length)

    def regions(self, start: int, end: int) -> Iterator[Region]:
        return window_regions(self._whole, self._start, start, end)


def read_window(
    target: Stream, shift: int, first: int, limit: int, offset: int, buffer: memoryview
) -> None:
    """Read through a window, `first` up to `limit`, that shows `target` moved by `shift`."""
    held = target.size - shift - offset
    try:
        if held >= len(buffer):
            target.read_into(offset + shift, buffer)
            return
        if held > 0:
            target.read_into(offset + shift, buffer[:held])
    except DamageError as damage:
        start, end = max(damage.start - shift, first), min(damage.end - shift, limit)
        raise moved(damage, start, end) from None
    raise DamageError("the data ends early", max(target.size - shift, first), limit)


def window_regions(target: Stream, shift: int, start: int, end: int) -> Iterator[Region]:
    held = max(start, min(end, target.size - shift))
    if held > start:
        for first, limit, nature in target.regions(start + shift, held + shift):
            yield first - shift, limit - shift, nature
    if held < end:
        yield held, end, Nature.MISSING
