"""The disk's chunks, decoded through the cache."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence

from fsmount.doubts import Kind
from fsmount.errors import DamageError, SourceError, within
from fsmount.evidence.container import Container
from fsmount.formats.ewf import codec
from fsmount.formats.ewf.codec import Coding
from fsmount.formats.ewf.placing import Placed
from fsmount.formats.ewf.tables import Entries, Location
from fsmount.limits import MIB
from fsmount.streams.cache import Chunk, ChunkCache
from fsmount.streams.chunked import ChunkedStream
from fsmount.streams.gather import gather

# Apart from the chunks' cache, so that a pass over the disk does not push them out.
_TABLE_CACHE_SIZE = 32 * MIB
_SHORT = 1024  # a chunk that compresses to less is likely to be the same as the one before


class Chunks(ChunkedStream):
    def __init__(
        self, container: Container, placed: list[Placed], size: int, chunk_size: int
    ) -> None:
        super().__init__(container.decoding, size, chunk_size)
        self.placed = placed
        self._firsts = [each.first for each in placed]
        self._tables = ChunkCache(_TABLE_CACHE_SIZE)
        self._container = container
        self._warned: set[str] = set()

    def load(self, first: int, stop: int) -> Sequence[Chunk]:
        chunks: list[Chunk] = []
        while first < stop:
            number = bisect_right(self._firsts, first) - 1
            if number < 0 or first >= self.placed[number].stop:
                chunks.append(DamageError(f"{self.describe(first)} is in no table"))
                first += 1
                continue
            start, end, table = self.placed[number]
            end = min(end, stop)
            entries = self.entries(number)
            if isinstance(entries, DamageError):
                chunks += [entries] * (end - first)
            else:
                chunks += self._decode(
                    number, first, table.locate(entries, first - start, end - start)
                )
            first = end
        return chunks

    def tail(self) -> bytes:
        """What is stored past the size, as ewfacquire does with a last part of a sector."""
        index, shown = divmod(self.size, self.chunk_size)
        if not self.placed or self.placed[-1].stop != index + 1:
            return b""
        [last] = self.load(index, index + 1)
        if isinstance(last, DamageError):
            return b""
        tail = bytes(last[shown:])
        is_padding = shown and len(last) == self.chunk_size and not any(tail)
        return b"" if is_padding else tail

    def entries(self, number: int) -> Entries | DamageError:
        return self._tables.fetch(None, number, number + 1, self._load_table)[0]

    def _load_table(self, number: int, _: int) -> list[Chunk]:
        try:
            return [self.placed[number].table.load(self._warn)]
        except DamageError as damage:
            if not isinstance(damage, SourceError):
                self._warn(f"{damage}; its chunks cannot be read")
            return [damage.with_traceback(None)]

    def _warn(self, message: str, kind: Kind = Kind.DAMAGED_INDEX) -> None:
        """Once, though a table may be loaded many times."""
        if message not in self._warned:
            self._warned.add(message)
            self._container.doubts.add(kind, message)

    def _decode(self, number: int, first: int, locations: list[Location]) -> list[Chunk]:
        file, size = self.placed[number].table.file, self.chunk_size
        most = codec.most_stored(size)
        pieces = [(at, min(n, most)) for at, n, coding in locations if coding < Coding.PATTERN]
        stored = iter(gather(file, pieces))
        chunks: list[Chunk] = []
        repeated: tuple[memoryview | None, Chunk] = None, b""
        for index, (at, length, coding) in enumerate(locations, first):
            owed = min(size, self.size - index * size)
            try:
                if coding >= Coding.PATTERN:
                    chunks.append(_without_data(at, coding, owed))
                    continue
                data = next(stored)
                if isinstance(data, DamageError):
                    raise data
                if coding == Coding.ZLIB and data == repeated[0]:
                    chunks.append(repeated[1])
                    continue
                if coding == Coding.UNCHECKED and self._container.options.verify:
                    self._warn(f"{file.place.name} has chunks with no checksum", Kind.NOT_VERIFIED)
                chunk = codec.decode(data, coding, size, owed)
                if len(chunk) < size and index < self.chunk_count - 1:
                    raise DamageError(f"it holds {len(chunk):,} bytes, not {size:,}")
                if coding == Coding.ZLIB and length < _SHORT:
                    repeated = data, chunk
                chunks.append(chunk)
            except DamageError as damage:
                chunks.append(within(f"{self.describe(index)} in {file.place.name}", damage))
        return chunks


def _without_data(pattern: int, coding: int, owed: int) -> bytes:
    if coding == Coding.INVALID:
        raise DamageError("its entry in the table is not valid")
    return (pattern.to_bytes(8, "little") * (owed // 8 + 1))[:owed]
