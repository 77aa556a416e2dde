"""Lets a C library read a stream, and makes a stream of what it gives.

Its silence proves nothing. Whatever it answers while a read of ours fails is damaged.
"""

from __future__ import annotations

import io
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from fsmount.errors import DamageError, moved
from fsmount.limits import KIB
from fsmount.streams.base import Stream
from fsmount.streams.reader import StreamReader

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

_BUFFER = 64 * KIB  # the libraries read a sector at a time
_T = TypeVar("_T")


class _Watched(StreamReader):
    """Gives what lies before damage, so that filling a buffer fails no read that is sound."""

    damage: DamageError | None = None

    def show(self, stream: Stream) -> None:
        self._stream = stream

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

    def show(self, stream: Stream) -> None:
        """Let it read another stream from now on."""
        place = self.file.tell()
        self._watched.show(stream)
        self.file.seek(0, io.SEEK_END)  # which empties the buffer
        self.file.seek(place)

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


class LibraryStream(Stream):
    """It is asked only for whole sectors: libvshadow goes wrong within one."""

    def __init__(self, library: Library, handle: Any, size: int, sector: int = 512) -> None:
        self.size = size
        self._library = library
        self._handle = handle
        self._sector = sector

    def read_into(self, offset: int, buffer: memoryview) -> None:
        try:
            self._fill(offset, buffer)
        except DamageError:  # it does not say where
            while buffer:
                count = self._sector - offset % self._sector
                self._fill(offset, buffer[:count])
                offset, buffer = offset + count, buffer[count:]

    def _fill(self, offset: int, buffer: memoryview) -> None:
        start = offset - offset % self._sector
        end = min(self.size, -(-(offset + len(buffer)) // self._sector) * self._sector)
        try:
            data = self._library.call(self._handle.read_buffer_at_offset, end - start, start)
        except DamageError as damage:
            raise moved(damage, start, end) from None
        if len(data) != end - start:
            raise DamageError("the data ends early", start, end)
        buffer[:] = memoryview(data)[offset - start :][: len(buffer)]
