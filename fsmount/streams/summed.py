"""Holds stored bytes to their CRC-32 as they are read."""

from __future__ import annotations

import threading
from collections.abc import Iterator

from fsmount.errors import DamageError
from fsmount.limits import MIB
from fsmount.streams.base import Region, Stream
from fsmount.streams.codecs import crc32

BAD_CRC = "it does not match its CRC-32, so some of its bytes are wrong"
# So much fails after a mismatch, as in a deflated stream. One no longer is checked by any read
# of its end.
LAST_PART = MIB
# Threads take the kernel's requests in any order, and it does not ask for what it has cached.
_READS_SKIPPED = 16


class Summed(Stream):
    """Whoever reads it through from the start is refused its end, if the sum is wrong."""

    def __init__(self, stream: Stream, crc: int) -> None:
        self._stream = stream
        self.size = stream.size
        self.nature = stream.nature
        self.plain = stream.plain
        self._stored = crc
        self._position = 0  # how far it has been summed
        self._crc = 0
        self._lock = threading.Lock()

    def read_into(self, offset: int, buffer: memoryview) -> None:
        self._stream.read_into(offset, buffer)
        end = offset + len(buffer)
        if end > self._position and offset - self._position <= self._reach(end, len(buffer)):
            with self._lock:
                self._add(offset, buffer)
        if self._position == self.size and self._crc != self._stored:
            start = (self.size - 1) // LAST_PART * LAST_PART
            if end > start:
                raise DamageError(BAD_CRC, start, self.size)

    def regions(self, start: int, end: int) -> Iterator[Region]:
        return self._stream.regions(start, end)

    def _reach(self, end: int, length: int) -> int:
        """How many skipped bytes are worth fetching, to keep the sum going."""
        if end < self.size:
            return min(self._position, _READS_SKIPPED * length) + length
        return min(self._position, _READS_SKIPPED * MIB) + LAST_PART

    def _add(self, offset: int, data: memoryview) -> None:
        while self._position < offset:
            try:
                skipped = self._stream.read(self._position, min(MIB, offset - self._position))
            except DamageError:
                return  # it cannot be read through, so there is no sum to be had
            self._crc = crc32(skipped, self._crc)
            self._position += len(skipped)
        if fresh := data[self._position - offset :]:
            self._crc = crc32(fresh, self._crc)
            self._position += len(fresh)
