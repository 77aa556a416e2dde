"""A stream that is not opened until it is read."""

from __future__ import annotations

from collections.abc import Callable

from fsmount.errors import DamageError, SourceError, moved
from fsmount.streams.base import Slice, Stream


class Deferred(Stream):
    """If the medium fails while it is being opened, the next read tries again."""

    def __init__(self, size: int, opener: Callable[[], Stream]) -> None:
        self.size = size
        self._opener = opener
        self._opened: Stream | DamageError | None = None

    def read_into(self, offset: int, buffer: memoryview) -> None:
        if self._opened is None:
            try:
                self._opened = Slice(self._opener(), 0, self.size)
            except SourceError as failure:
                raise moved(failure, 0, self.size) from None
            except DamageError as damage:
                self._opened = damage.with_traceback(None)
        if isinstance(self._opened, DamageError):
            raise moved(self._opened, 0, self.size)
        self._opened.read_into(offset, buffer)
