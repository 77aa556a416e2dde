"""An image stream: chunks, kept in numbered members called bevies, each with an index."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import lru_cache

from fsmount import limits
from fsmount.errors import DamageError, OpenError, SourceError, within
from fsmount.evidence.container import Container
from fsmount.formats.aff4.blockhashes import HashLists
from fsmount.formats.aff4.dialects import codec_for
from fsmount.formats.aff4.graph import Subject
from fsmount.formats.aff4.volumeset import Stored, VolumeSet
from fsmount.streams.base import Nature, Region, Stream, read_window
from fsmount.streams.cache import BLANK, Chunk
from fsmount.streams.chunked import ChunkedStream
from fsmount.streams.gather import gather

_BEVIES_KEPT = 8


class ImageStream(ChunkedStream):
    """No bevy and no index is read until one of its chunks is."""

    is_encrypted = False

    def __init__(self, container: Container, volumes: VolumeSet, subject: Subject) -> None:
        self.uri = subject.uri
        size, dialect = subject.number("size"), subject.stream_dialect
        chunk_size, per_bevy = subject.number("chunkSize"), subject.number("chunksInSegment")
        assert dialect
        if size is None or (size and not chunk_size) or per_bevy == 0:
            raise OpenError(f"the stream {self.uri} lacks its size or the size of its chunks")
        chunk_size = limits.CHUNK_SIZE.check(chunk_size or 1)
        super().__init__(container.decoding, size, chunk_size, (volumes, self.uri))
        self._volumes = volumes
        self._prefix = volumes.prefix_of(subject)
        self._dialect = dialect
        method = subject.first("compressionMethod")
        try:
            self._codec = codec_for(method)
        except KeyError:
            raise OpenError(f"the compression method {method} is not supported") from None
        self._bevy = lru_cache(_BEVIES_KEPT)(self._open_bevy)
        self.per_bevy = limits.CHUNKS_PER_BEVY.check(per_bevy or self._infer_per_bevy())
        self.bevy_count = -(-self.chunk_count // self.per_bevy)
        limits.ABSENT_PIECES.check(self.bevy_count - volumes.member_count)
        self._absent = [
            number
            for number in range(self.bevy_count)
            if not (self.member(number) and self.member(number, "index"))
        ]
        self.nature = None if self._absent else Nature.DATA
        self.hashes = HashLists(volumes, self.member, self.chunk_count, self.per_bevy)
        self._checks_chunks = container.options.verify
        self._blank = b""  # a chunk of zeros as it is stored, once one has been met

    def _infer_per_bevy(self) -> int:
        if self.member(1):
            raise OpenError(f"the stream {self.uri} does not say how many chunks a bevy holds")
        return max(1, self.chunk_count)

    def member(self, bevy: int, companion: str = "") -> Stored | None:
        """A bevy, or its `index` or `blockHash.<algorithm>`."""
        uri = f"{self._prefix}/{bevy:08}"
        data = self._volumes.find(uri)
        if not companion:
            return data
        # Each stripe has copies of the others' block hashes. The original lies by the data.
        near = data.volume if data else None
        return self._volumes.find(uri + self._dialect.separator + companion, near)

    def regions(self, start: int, end: int) -> Iterator[Region]:
        span = self.per_bevy * self.chunk_size
        for position in range(bisect_left(self._absent, start // span), len(self._absent)):
            first = max(start, self._absent[position] * span)
            if first >= end:
                break
            if first > start:
                yield start, first, Nature.DATA
            start = min(end, (self._absent[position] + 1) * span)
            yield first, start, Nature.MISSING
        if start < end:
            yield start, end, Nature.DATA

    def read_into(self, offset: int, buffer: memoryview) -> None:
        while buffer:
            try:
                super().read_into(offset, buffer)
                return
            except SourceError as failure:
                start, end = max(offset, failure.start), min(offset + len(buffer), failure.end)
                if not self._read_in_place(start, buffer[start - offset : end - offset]):
                    raise
                offset, buffer = end, buffer[end - offset :]
            except DamageError as damage:
                if self._absent:  # all of a missing bevy is one fault, not thousands
                    span = self.per_bevy * self.chunk_size
                    bevy = damage.start // span
                    if not (self.member(bevy) and self.member(bevy, "index")):
                        damage.start, damage.end = bevy * span, min(self.size, (bevy + 1) * span)
                raise

    def _read_in_place(self, offset: int, buffer: memoryview) -> bool:
        """Part of one chunk, if that is stored as it is. Then a bad sector costs only itself."""
        if self._checks_chunks or self._dialect.always_compresses or self.is_encrypted:
            return False
        index = offset // self.chunk_size
        bevy, position = divmod(index, self.per_bevy)
        try:
            data, table = self._bevy(bevy)
        except DamageError:
            return False
        for at, length in self._dialect.pieces(table, position, position + 1, data.size):
            if length == self.chunk_size:
                first = index * self.chunk_size
                read_window(data, at - first, first, first + self.owed(index), offset, buffer)
                return True
        return False

    def describe(self, index: int) -> str:
        return f"chunk {index} of {self.uri}"

    def _open_bevy(self, number: int) -> tuple[Stream, bytes]:
        data, index = self.member(number), self.member(number, "index")
        if not data or not index:
            raise DamageError("its index is missing" if data else "it is missing")
        if number and not self._volumes.is_graph_intact:
            self._check_bevy_length()
        return data.open(summed=False), index.table()

    def _check_bevy_length(self) -> None:
        """A wrong count of chunks in a bevy would put those of every later one out of place."""
        data, table = self._bevy(0)
        if len(self._dialect.pieces(table, 0, self.per_bevy + 1, data.size)) != self.per_bevy:
            raise DamageError("the number of chunks in a bevy is damaged")

    def load(self, first: int, stop: int) -> Sequence[Chunk]:
        run, faults = self._decode_run(first, stop)
        view, size = memoryview(run), self.chunk_size
        if stop == first + 1 or run is BLANK:
            return [faults.get(first, run)] * (stop - first)
        return [
            faults.get(index) or bytes(view[(index - first) * size :][:size])
            for index in range(first, stop)
        ]

    def load_joined(self, first: int, stop: int) -> bytes | bytearray:
        run, faults = self._decode_run(first, stop)
        return run[: (min(faults) - first) * self.chunk_size] if faults else run

    def _decode_run(self, first: int, stop: int) -> tuple[bytearray, dict[int, DamageError]]:
        """The chunks back to back, and what is wrong with any of them."""
        size = self.chunk_size
        pieces = self._stored(first, stop)
        length = (stop - first) * size
        if length <= len(BLANK) and not self._checks_chunks and all(map(self._is_blank, pieces)):
            return BLANK, {}
        run, faults = bytearray(length), {}
        view = memoryview(run)
        for index, stored in enumerate(pieces, first):
            out, view = view[:size], view[size:]
            if isinstance(stored, DamageError):
                faults[index] = stored
                continue
            try:
                if len(stored) >= size // 16:
                    self.decode(index, stored, out)
                elif not self._is_blank(stored):
                    self.decode(index, stored, out)
                    if self.owed(index) == size and BLANK.startswith(out):
                        self._blank = bytes(stored)
                if self._checks_chunks:
                    self.hashes.check(index, out[: self.owed(index)], size - self.owed(index))
            except DamageError as damage:
                faults[index] = within(self.describe(index), damage)
        return run, faults

    def _is_blank(self, stored: memoryview | DamageError) -> bool:
        blank = self._blank
        if isinstance(stored, DamageError) or not blank:
            return False
        return len(stored) == len(blank) and blank.startswith(stored)

    def _stored(self, first: int, stop: int) -> list[memoryview | DamageError]:
        found: list[memoryview | DamageError] = []
        longest = 2 * self.chunk_size + 1024  # no codec needs more; bytes beyond are filler
        while first < stop:
            bevy, position = divmod(first, self.per_bevy)
            count = min(stop - first, self.per_bevy - position)
            try:
                data, table = self._bevy(bevy)
                pieces = self._dialect.pieces(table, position, position + count, data.size)
                listed = gather(data, [(at, n if n < longest else longest) for at, n in pieces])
                rest = DamageError("its index is cut short")
            except DamageError as damage:
                listed, rest = [], damage
            except OpenError as error:
                listed, rest = [], DamageError(str(error))
            found += [
                within(f"bevy {bevy} of {self.uri}", piece)
                if isinstance(piece, DamageError)
                else piece
                for piece in listed + [rest] * (count - len(listed))
            ]
            first += count
        return found

    def decode(self, index: int, stored: memoryview, out: memoryview) -> None:
        whole = len(stored) == len(out)
        if whole and not self._dialect.always_compresses:
            out[:] = stored
            return
        # A last chunk may be padded or short, and compressed or not, in any combination.
        try:
            if self._codec is None:
                raise DamageError(f"it is only {len(stored):,} bytes long")
            count = self._codec(stored, out)
            if count < len(out) and count < self.owed(index):
                raise DamageError(f"it decodes to only {count:,} bytes")
        except DamageError:
            if not whole and len(stored) != self.owed(index):
                raise
            out[: len(stored)] = stored
