"""A stream that is not opened until it is read."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from fsmount.errors import DamageError, SourceError, moved
from fsmount.streams.base import Missing, Nature, Region, Slice, Stream


class Deferred(Stream):
    """If the medium fails while it is being opened, the next read tries again."""

    nature = None

    def __init__(self, size: int, opener: Callable[[], Stream]) -> None:
        self.size = size
        self._opener = opener
        self._opened: Stream | None = None

    def _stream(self) -> Stream:
        if self._opened is None:
            try:
                found = self._opener()
            except SourceError as failure:
                raise moved(failure, 0, self.size) from None
            except DamageError as damage:
                found = Missing(self.size, str(damage))
            self._opened = found if found.size == self.size else Slice(found, 0, self.size)
        return self._opened

    def read_into(self, offset: int, buffer: memoryview) -> None:
        self._stream().read_into(offset, buffer)

    def borrow(self, offset: int, length: int) -> memoryview | None:
        return self._opened.borrow(offset, length) if self._opened else None

    def regions(self, start: int, end: int) -> Iterator[Region]:
        try:
            return self._stream().regions(start, end)
        except SourceError:  # whoever reads it will meet that
            return iter([(start, end, Nature.DATA)])
