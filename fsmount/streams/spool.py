"""Output that is kept in memory, compressed, so that it need not be written to any disk."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable
from functools import lru_cache

import cramjam

from fsmount.streams.base import Stream


class Spool(Stream):
    def __init__(self, blocks: Iterable[bytes]) -> None:
        self.size = 0
        self._starts: list[int] = []
        packed: list[bytes] = []
        for block in filter(None, blocks):
            self._starts.append(self.size)
            packed.append(bytes(cramjam.snappy.compress_raw(block)))
            self.size += len(block)
        self._block = lru_cache(4)(
            lambda index: memoryview(bytes(cramjam.snappy.decompress_raw(packed[index])))
        )

    def read_into(self, offset: int, buffer: memoryview) -> None:
        while buffer:
            index = bisect_right(self._starts, offset) - 1
            piece = self._block(index)[offset - self._starts[index] :][: len(buffer)]
            buffer[: len(piece)] = piece
            offset, buffer = offset + len(piece), buffer[len(piece) :]
