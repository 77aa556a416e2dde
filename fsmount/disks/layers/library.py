"""Lets a C library read a stream, and makes a stream of what it gives.

Its silence proves nothing. Whatever it answers while a read of ours fails is damaged.
"""

from __future__ import annotations

import io
import threading
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from fsmount.errors import DamageError, moved
from fsmount.limits import KIB
from fsmount.streams.base import Stream
from fsmount.streams.cache import Chunk
from fsmount.streams.chunked import ChunkedStream, Decoding
from fsmount.streams.reader import StreamReader

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

_CHUNK = 4 * KIB
_BUFFER = 64 * KIB  # the libraries read a sector at a time
_T = TypeVar("_T")


class _Watched(StreamReader):
    """Gives what lies before damage, so that filling a buffer fails no read that is sound."""

    damage: DamageError | None = None

    def readinto(self, buffer: WriteableBuffer) -> int:
        start = self.tell()
        try:
            return super().readinto(buffer)
        except DamageError as damage:
            if damage.start > start:
                return self.seek(damage.start) - start
            self.damage = damage.with_traceback(None)
            raise


class Library:
    """Its objects are for one thread at a time."""

    def __init__(self, name: str, stream: Stream) -> None:
        self._name = name
        self._watched = _Watched(stream)
        self._lock = threading.Lock()
        self.file = io.BufferedReader(self._watched, _BUFFER)

    def call(self, function: Callable[..., _T], *arguments: Any) -> _T:
        with self._lock:
            self._watched.damage = None
            try:
                result = function(*arguments)
            except (OSError, MemoryError):
                raise self._watched.damage or DamageError(f"{self._name} cannot read it") from None
            if self._watched.damage:
                raise self._watched.damage
            return result


class LibraryStream(ChunkedStream):
    def __init__(self, decoding: Decoding, library: Library, handle: Any, size: int) -> None:
        super().__init__(decoding, size, _CHUNK)
        self._library = library
        self._handle = handle

    def _read(self, first: int, stop: int) -> Chunk:
        length = min(stop * _CHUNK, self.size) - first * _CHUNK
        try:
            data: bytes = self._library.call(
                self._handle.read_buffer_at_offset, length, first * _CHUNK
            )
        except DamageError as damage:
            return moved(damage, 0, 0)
        return data if len(data) == length else DamageError("the data ends early")

    def load(self, first: int, stop: int) -> Sequence[Chunk]:
        whole = self._read(first, stop)
        if not isinstance(whole, DamageError):
            return [whole[at : at + _CHUNK] for at in range(0, len(whole), _CHUNK)]
        return [whole] if stop == first + 1 else [self._read(n, n + 1) for n in range(first, stop)]

    def load_joined(self, first: int, stop: int) -> bytes | bytearray:
        whole = self._read(first, stop)
        return b"" if isinstance(whole, DamageError) else whole
