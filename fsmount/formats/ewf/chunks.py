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
from fsmount.formats.ewf.runs import Runs
from fsmount.formats.ewf.tables import Entries, Locations
from fsmount.limits import MIB
from fsmount.streams.cache import BLANK, Chunk, ChunkCache
from fsmount.streams.chunked import ChunkedStream
from fsmount.streams.codecs import Buffer
from fsmount.streams.gather import gather
from fsmount.streams.places import Source

# Apart from the chunks' cache, so that a pass over the disk does not push them out.
_TABLE_CACHE_SIZE = 32 * MIB
_PATTERN = int(Coding.PATTERN)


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
        self._runs = Runs(chunk_size)

    def load(self, first: int, stop: int) -> Sequence[Chunk]:
        # A view would keep its neighbours' bytes in memory too.
        return [bytes(c) if isinstance(c, memoryview) else c for c in self._chunks(first, stop)]

    def load_joined(self, first: int, stop: int) -> bytes | bytearray:
        number = bisect_right(self._firsts, first) - 1
        if number >= 0 and stop <= self.placed[number].stop:
            start, _, table = self.placed[number]
            if not isinstance(entries := self.entries(number), DamageError):
                locations = table.locate(entries, first - start, stop - start)
                if quick := self._runs.decode(table.file, locations):
                    return quick
        run = super().load_joined(first, stop)
        is_whole = len(run) == (stop - first) * self.chunk_size
        return BLANK if is_whole and BLANK.startswith(run) else run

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

    def _decode(self, file: Source, first: int, locations: Locations) -> list[Buffer | DamageError]:
        most = codec.most_stored(self.chunk_size)
        base, starts, _, codings = locations
        pieces = [
            (base + start, min(end - start, most))
            for start, end, coding in zip(*locations[1:], strict=True)
            if coding < _PATTERN
        ]
        stored = iter(gather(file, pieces))
        chunks: list[Buffer | DamageError] = []
        for index, (start, coding) in enumerate(zip(starts, codings, strict=True), first):
            try:
                if coding >= _PATTERN:
                    chunks.append(_without_data(start, coding, self.owed(index)))
                elif isinstance(data := next(stored), DamageError):
                    raise data
                else:
                    chunks.append(self._checked(index, data, coding))
            except DamageError as damage:
                chunks.append(within(f"{self.describe(index)} in {file.place.name}", damage))
        if self._container.options.verify and Coding.UNCHECKED in codings:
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
