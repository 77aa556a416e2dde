"""Streams that are decoded a chunk at a time, through the cache."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from functools import cached_property

from fsmount.errors import DamageError, moved
from fsmount.streams.base import Stream
from fsmount.streams.cache import Chunk, ChunkCache
from fsmount.streams.readahead import BATCH, Forecast, Workers


class Decoding:
    """What all the chunked streams of one piece of evidence share."""

    def __init__(self, cache_size: int) -> None:
        self.cache = ChunkCache(cache_size)
        self.workers = Workers()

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
        self._key = object() if key is None else key

    @abstractmethod
    def load(self, first: int, stop: int) -> Sequence[Chunk]:
        """Decode these chunks. Damage is returned, not raised, as it costs one chunk only.

        What a chunk lacks of its full length is missing; what it has beyond is ignored.
        """

    def describe(self, index: int) -> str:
        return f"chunk {index}"

    def owed(self, index: int) -> int:
        return min(self.chunk_size, self.size - index * self.chunk_size)

    def read_into(self, offset: int, buffer: memoryview) -> None:
        if not buffer:
            return
        if self.size > BATCH:
            for first, stop in self._forecast.batches_after(offset, len(buffer)):
                self._decoding.workers.submit(self._prefetch, first, stop)
        size = self.chunk_size
        first, skip = divmod(offset, size)
        stop = (offset + len(buffer) - 1) // size + 1
        batch = max(1, 2 * BATCH // size)
        done, left = 0, len(buffer)
        for at in range(first, stop, batch):
            chunks = self._decoding.cache.fetch(self._key, at, min(at + batch, stop), self.load)
            for index, chunk in enumerate(chunks, at):
                if isinstance(chunk, DamageError):
                    raise moved(chunk, index * size, index * size + self.owed(index))
                count = min(size - skip, left)
                if count == len(chunk) and not skip:
                    buffer[done : done + count] = chunk
                else:
                    piece = memoryview(chunk)[skip : skip + count]
                    buffer[done : done + len(piece)] = piece
                    if len(piece) < count:
                        reason = f"{self.describe(index)} is short"
                        start = index * size
                        raise DamageError(reason, start + len(chunk), start + self.owed(index))
                done += count
                left -= count
                skip = 0

    @cached_property
    def _forecast(self) -> Forecast:
        return Forecast(self.chunk_size, self.chunk_count, self._decoding.cache.limit)

    def _prefetch(self, first: int, stop: int) -> None:
        self._decoding.cache.prefetch(self._key, first, stop, self.load)
