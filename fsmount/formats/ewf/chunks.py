"""The disk's chunks, decoded through the cache."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from functools import partial

from fsmount.doubts import Kind
from fsmount.errors import DamageError, SourceError, within
from fsmount.evidence.container import Container
from fsmount.formats.ewf import codec
from fsmount.formats.ewf.codec import Coding
from fsmount.formats.ewf.placing import Placed
from fsmount.formats.ewf.tables import Entries, Location
from fsmount.limits import MIB
from fsmount.streams.cache import BLANK, Chunk, ChunkCache
from fsmount.streams.chunked import ChunkedStream
from fsmount.streams.codecs import Buffer
from fsmount.streams.gather import gather
from fsmount.streams.places import Source

# Apart from the chunks' cache, so that a pass over the disk does not push them out.
_TABLE_CACHE_SIZE = 32 * MIB
_ZLIB, _PATTERN = int(Coding.ZLIB), int(Coding.PATTERN)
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
        # The latest short chunk, as stored and decoded.
        self._repeated: tuple[bytes | None, Buffer] = None, b""

    def load(self, first: int, stop: int) -> Sequence[Chunk]:
        # A view would keep its neighbours' bytes in memory too.
        return [bytes(c) if isinstance(c, memoryview) else c for c in self._chunks(first, stop)]

    def load_joined(self, first: int, stop: int) -> bytes | bytearray:
        """With one copy; or with none in free space."""
        chunks = self._chunks(first, stop)
        sound = [chunk for chunk in chunks if not isinstance(chunk, DamageError)]
        if len(sound) < len(chunks):
            return super().load_joined(first, stop)
        # A run of one chunk has one object for all, and a short chunk is never repeated.
        if (
            len(sound) > 1
            and all(chunk is sound[0] for chunk in sound)
            and BLANK.startswith(sound[0])
        ):
            return BLANK
        return bytearray().join(sound)

    def _chunks(self, first: int, stop: int) -> list[Buffer | DamageError]:
        chunks: list[Buffer | DamageError] = []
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
                    table.file, first, table.locate(entries, first - start, end - start)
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
            return [self.placed[number].table.load(partial(self._warn, Kind.BACKUP_USED))]
        except DamageError as damage:
            if not isinstance(damage, SourceError):
                self._warn(Kind.DAMAGED_INDEX, f"{damage}; its chunks cannot be read")
            return [damage.with_traceback(None)]

    def _warn(self, kind: Kind, message: str) -> None:
        """Once, though a table may be loaded many times."""
        if message not in self._warned:
            self._warned.add(message)
            self._container.doubts.add(kind, message)

    def _decode(
        self, file: Source, first: int, locations: list[Location]
    ) -> list[Buffer | DamageError]:
        most = codec.most_stored(self.chunk_size)
        pieces = [(at, min(n, most)) for at, n, coding in locations if coding < _PATTERN]
        stored = iter(gather(file, pieces))
        chunks: list[Buffer | DamageError] = []
        for index, (at, length, coding) in enumerate(locations, first):
            try:
                if coding >= _PATTERN:
                    chunks.append(_without_data(at, coding, self.owed(index)))
                elif isinstance(data := next(stored), DamageError):
                    raise data
                elif coding == _ZLIB and length < _SHORT:
                    packed, chunk = self._repeated
                    if bytes(data) != packed:
                        chunk = self._checked(index, data, coding)
                        if len(chunk) == self.chunk_size:
                            self._repeated = bytes(data), chunk
                    chunks.append(chunk)
                else:
                    chunks.append(self._checked(index, data, coding))
            except DamageError as damage:
                chunks.append(within(f"{self.describe(index)} in {file.place.name}", damage))
        if self._container.options.verify and Coding.UNCHECKED in [each[2] for each in locations]:
            self._warn(Kind.NOT_VERIFIED, f"{file.place.name} has chunks with no checksum")
        return chunks

    def _checked(self, index: int, data: memoryview, coding: int) -> Buffer:
        size, is_last = self.chunk_size, index >= self.chunk_count - 1
        chunk = codec.decode(data, coding, size, self.owed(index) if is_last else size)
        if len(chunk) < size and not is_last:
            raise DamageError(f"it holds {len(chunk):,} bytes, not {size:,}")
        return chunk


def _without_data(pattern: int, coding: int, owed: int) -> bytes:
    if coding == Coding.INVALID:
        raise DamageError("its entry in the table is not valid")
    return (pattern.to_bytes(8, "little") * (owed // 8 + 1))[:owed]
