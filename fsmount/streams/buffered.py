"""Small reads, served from windows on a stream."""

from __future__ import annotations

from functools import lru_cache

from fsmount.errors import DamageError
from fsmount.limits import KIB
from fsmount.streams.base import Stream

_WINDOW = 16 * KIB
_WINDOWS_KEPT = 128


class Buffered:
    """Small reads of metadata. Each would cost more on its way down than its parsing does."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.size = stream.size
        self._window = lru_cache(_WINDOWS_KEPT)(self._load)

    def _load(self, number: int) -> bytes:
        start = number * _WINDOW
        return bytes(self.stream.read(start, min(_WINDOW, self.size - start)))

    def read(self, offset: int, length: int) -> bytes:
        number, skip = divmod(offset, _WINDOW)
        if skip + length <= _WINDOW and 0 <= offset < offset + length <= self.size:
            try:
                return self._window(number)[skip : skip + length]
            except DamageError:
                pass  # it may lie beside what is wanted
        if offset + length > self.size:
            raise DamageError(f"it refers to byte {offset + length - 1:,}, past the end")
        return bytes(self.stream.read(offset, length))
