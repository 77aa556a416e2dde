"""Notices sequential reading, and decodes ahead of it on worker threads."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from fsmount.limits import MIB

_THREADS = 2
_MOST_READERS = 8  # sequential readers followed in one stream
_WINDOW = 8 * MIB
_CHUNKS_AHEAD = 3  # the window, for chunks so large that few fit in it
BATCH = MIB  # small chunks are fetched and decoded this many bytes at a time


class Workers:
    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(_THREADS, "read-ahead")

    def submit(self, task: Callable[[int, int], None], first: int, stop: int) -> None:
        # Nobody looks at the outcome: the reader meets any error for itself.
        self._pool.submit(task, first, stop)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


@dataclass
class _Reader:
    position: int
    run: int = 0  # bytes that followed on from its first read
    planned: int = 0  # the first chunk not yet asked for


class Forecast:
    """Follows the readers of one stream."""

    def __init__(self, chunk_size: int, chunk_count: int, cache_limit: int) -> None:
        self._chunk_size = chunk_size
        self._chunk_count = chunk_count
        self._batch = max(1, BATCH // chunk_size)
        # What is decoded ahead must survive in the cache until it is read.
        window = min(max(_WINDOW, _CHUNKS_AHEAD * chunk_size), cache_limit // 4)
        self._ahead = window // chunk_size
        # A wrong guess wastes a whole chunk, so large chunks want more proof.
        self._proof = max(BATCH, chunk_size // 4)
        self._readers: list[_Reader] = []
        self._lock = threading.Lock()

    def batches_after(self, offset: int, length: int) -> list[tuple[int, int]]:
        """Note a read, and return the runs of chunks that are now worth decoding."""
        with self._lock:
            reader = self._follow(offset, length)
            if reader.run < self._proof:
                return []
            following = (reader.position - 1) // self._chunk_size + 1
            first = max(following, reader.planned)
            stop = min(following + self._ahead, self._chunk_count)
            if stop < self._chunk_count:
                stop -= (stop - first) % self._batch
            reader.planned = max(first, stop)
        return [(at, min(at + self._batch, stop)) for at in range(first, stop, self._batch)]

    def _follow(self, offset: int, length: int) -> _Reader:
        for reader in self._readers:
            # The kernel sends several requests at once, and threads take them in any order.
            if abs(offset - reader.position) <= 3 * length:
                reader.run += max(0, offset + length - reader.position)
                reader.position = max(reader.position, offset + length)
                return reader
        if len(self._readers) == _MOST_READERS:
            del self._readers[0]
        self._readers.append(_Reader(offset + length))
        return self._readers[-1]
