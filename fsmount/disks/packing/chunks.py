"""A compressed file as a chunked stream, so that it shares the cache and the rules of damage."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence

from fsmount.errors import DamageError, within
from fsmount.streams.base import Stream
from fsmount.streams.cache import Chunk
from fsmount.streams.chunked import ChunkedStream, Decoding

# Gives the packed bytes of a chunk, by its number.
Fetch = Callable[[int], bytes]
# Takes those, and the length that they should have when they are decoded.
Unpack = Callable[[bytes, int], bytes | bytearray]


class PackedStream(ChunkedStream):
    def __init__(
        self,
        decoding: Decoding,
        key: Hashable,
        size: int,
        chunk_size: int,
        fetch: Fetch,
        unpack: Unpack,
    ) -> None:
        super().__init__(decoding, size, chunk_size, key)
        self._fetch = fetch
        self._unpack = unpack

    def load(self, first: int, stop: int) -> Sequence[Chunk]:
        return [self._chunk(index) for index in range(first, stop)]

    def _chunk(self, index: int) -> Chunk:
        try:
            plain = self._unpack(self._fetch(index), self.owed(index))
            if len(plain) != self.owed(index):
                raise DamageError("it does not decode to its length")
        except DamageError as damage:
            return within(f"compressed chunk {index}", damage)
        return plain


def between(packed: Stream, start: int, end: int, chunk_size: int) -> bytes:
    """A chunk's bytes, by offsets from a table that may lie."""
    if not start <= end <= min(packed.size, start + 2 * chunk_size + 1024):
        raise DamageError("the table of chunks is corrupt")
    return bytes(packed.read(start, end - start))


def by_library(name: str, decode: Callable[[bytes, int], bytes], data: bytes, size: int) -> bytes:
    try:
        return decode(data, size)
    except (OSError, ValueError):
        raise DamageError(f"its {name} data is corrupt") from None
