"""Streams that are decoded a chunk at a time, through the cache."""

from __future__ import annotations

import threading
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from functools import cached_property, partial

from fsmount.errors import DamageError, moved
from fsmount.limits import MIB
from fsmount.streams.base import Stream
from fsmount.streams.cache import Chunk, ChunkCache
from fsmount.streams.readahead import LARGE_CHUNK, Forecast
from fsmount.streams.workers import Workers

_READ_AHEAD_THREADS = 2
# Small chunks that are read in order are decoded and cached so many bytes at a time, because
# keeping track of each would cost more than decoding it.
_BATCH = MIB
# Only so many large chunks are decoded at once, which bounds the memory that takes.
_LARGE_DECODES = 3


class Decoding:
    """What all the chunked streams of one piece of evidence share."""

    def __init__(self, cache_size: int) -> None:
        self.cache = ChunkCache(cache_size)
        self.workers = Workers(_READ_AHEAD_THREADS)
        self.large_decodes = threading.Semaphore(_LARGE_DECODES)

    def close(self) -> None:
        self.workers.close()
        self.cache.clear()


class ChunkedStream(Stream):
    def __init__(
        self, decoding: Decoding, size: int, chunk_size: int, key: Hashable | None = None
    ) -> None:
        """Streams with equal `key` have equal content, and share their cached chunks."""
        self.size = size
        self.chunk_size = chunk_size
        self.chunk_count = -(-size // chunk_size)
        self._decoding = decoding
        self._cache = decoding.cache
        self._workers = decoding.workers
        self._key = object() if key is None else key
        self._per_batch = max(1, _BATCH // chunk_size)
        self._batch_size = self._per_batch * chunk_size
        self._batch_key = (self._key, "batches") if self._per_batch > 1 else self._key

    @abstractmethod
    def load(self, first: int, stop: int) -> Sequence[Chunk]:
        """Decode these chunks. Damage is returned, not raised, as it costs one chunk only.

        What a chunk lacks of its full length is missing; what it has beyond is ignored.
        """

    def load_joined(self, first: int, stop: int) -> bytes | bytearray:
        """These chunks as one, up to the first that is damaged or short."""
        joined = bytearray()
        for chunk in self.load(first, stop):
            if isinstance(chunk, DamageError):
                break
            joined += chunk
            if len(chunk) != self.chunk_size:
                break
        return joined

    def describe(self, index: int) -> str:
        return f"chunk {index}"

    def owed(self, index: int) -> int:
        return min(self.chunk_size, self.size - index * self.chunk_size)

    def read_into(self, offset: int, buffer: memoryview) -> None:
        is_sequential = self._look_ahead(offset, len(buffer))
        while buffer:
            count = self._batch_size - offset % self._batch_size
            piece, buffer = buffer[:count], buffer[count:]
            if decoded := self._from_batch(offset, len(piece), is_sequential):
                piece[:] = decoded
            else:
                self._read_from_chunks(offset, piece)
            offset += count

    def borrow(self, offset: int, length: int) -> memoryview | None:
        if offset % self._batch_size + length > self._batch_size:
            return None
        return self._from_batch(offset, length, self._look_ahead(offset, length))

    def _look_ahead(self, offset: int, length: int) -> bool:
        """Note a read, and say whether it is one of a sequence."""
        if self.size <= _BATCH:
            return False
        advice = self._forecast.note(offset, length)
        for number in advice.behind:
            self._cache.discard(self._batch_key, number)
        for number in advice.ahead:
            self._workers.submit(
                partial(self._cache.prefetch, self._batch_key, number, self._load_batch)
            )
        return advice.is_sequential

    @cached_property
    def _forecast(self) -> Forecast:
        return Forecast(self.size, self._batch_size, self._cache.limit)

    def _from_batch(self, offset: int, length: int, is_sequential: bool) -> memoryview | None:
        """None if the range is better read by chunks, as it is to find out what is damaged."""
        number, skip = divmod(offset, self._batch_size)
        if not (is_sequential or self._cache.has(self._batch_key, number)):
            return None
        [batch] = self._cache.fetch(self._batch_key, number, number + 1, self._load_batch)
        if isinstance(batch, DamageError) or len(batch) < skip + length:
            return None
        return memoryview(batch)[skip : skip + length]

    def _read_from_chunks(self, offset: int, buffer: memoryview) -> None:
        first, skip = divmod(offset, self.chunk_size)
        stop = (offset + len(buffer) - 1) // self.chunk_size + 1
        for index, chunk in enumerate(self._cache.fetch(self._key, first, stop, self._load), first):
            start = index * self.chunk_size
            if isinstance(chunk, DamageError):
                raise moved(chunk, start, start + self.owed(index))
            count = min(self.chunk_size - skip, len(buffer))
            piece = memoryview(chunk)[skip : skip + count]
            buffer[: len(piece)] = piece
            if len(piece) < count:
                reason = f"{self.describe(index)} is short"
                raise DamageError(reason, start + len(chunk), start + self.owed(index))
            buffer, skip = buffer[count:], 0

    def _load(self, first: int, stop: int) -> Sequence[Chunk]:
        if self.chunk_size < LARGE_CHUNK:
            return self.load(first, stop)
        with self._decoding.large_decodes:
            return self.load(first, stop)

    def _load_batch(self, number: int, _: int) -> Sequence[Chunk]:
        if self._per_batch == 1:
            return self._load(number, number + 1)
        first = number * self._per_batch
        return [self.load_joined(first, min(first + self._per_batch, self.chunk_count))]
