"""Puts the shared cache and its read-ahead over a layer that is slow to read."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from fsmount.errors import DamageError, moved
from fsmount.limits import KIB
from fsmount.streams.base import Region, Stream
from fsmount.streams.cache import Chunk
from fsmount.streams.chunked import ChunkedStream, Decoding

_CHUNK = 4 * KIB


class Cached(ChunkedStream):
    nature = None

    def __init__(self, decoding: Decoding, stream: Stream) -> None:
        super().__init__(decoding, stream.size, _CHUNK)
        self._stream = stream

    def _up_to_damage(self, first: int, stop: int) -> tuple[bytearray, DamageError | None]:
        start = first * _CHUNK
        data = bytearray(min(stop * _CHUNK, self.size) - start)
        try:
            self._stream.read_into(start, memoryview(data))
        except DamageError as damage:
            return data[: max(0, damage.start - start) // _CHUNK * _CHUNK], moved(damage, 0, 0)
        return data, None

    def load(self, first: int, stop: int) -> Sequence[Chunk]:
        data, damage = self._up_to_damage(first, stop)
        chunks: list[Chunk] = [data[at : at + _CHUNK] for at in range(0, len(data), _CHUNK)]
        return chunks + [damage] * (stop - first - len(chunks)) if damage else chunks

    def load_joined(self, first: int, stop: int) -> bytearray:
        return self._up_to_damage(first, stop)[0]

    def read_into(self, offset: int, buffer: memoryview) -> None:
        try:
            super().read_into(offset, buffer)
        except DamageError as damage:  # the layer knows its range more exactly than a chunk does
            resume = max(offset, damage.start)
        else:
            return
        self._stream.read_into(resume, buffer[resume - offset :])

    def regions(self, start: int, end: int) -> Iterator[Region]:
        return self._stream.regions(start, end)
