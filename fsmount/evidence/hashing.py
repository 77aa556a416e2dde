"""Reads data once and hashes it many ways, in parallel."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol

from fsmount.errors import DamageError, LimitError, add_damage
from fsmount.limits import MIB
from fsmount.progress import Progress
from fsmount.streams.base import Region, Stream

# In the order in which AFF4 joins their digests.
ALGORITHMS = ("md5", "sha1", "sha256", "sha512", "blake2b")
IMAGE_DIGESTS = ALGORITHMS[:3]
LABELS = dict(zip(ALGORITHMS, ("MD5", "SHA-1", "SHA-256", "SHA-512", "BLAKE2b"), strict=True))

_BLOCK = 4 * MIB
_BLOCKS_IN_FLIGHT = 16


class Hash(Protocol):
    @property
    def digest_size(self) -> int: ...
    def update(self, data: bytes | memoryview, /) -> None: ...
    def digest(self) -> bytes: ...
    def hexdigest(self) -> str: ...
    def copy(self) -> Hash: ...


def new_hash(algorithm: str, data: bytes | bytearray | memoryview = b"") -> Hash:
    # Stored MD5s must be checkable on systems that forbid MD5 for security.
    return hashlib.new(algorithm, data, usedforsecurity=False)


class Sink(ABC):
    """Is given a stream's bytes in order, less any that cannot be read."""

    @abstractmethod
    def update(self, offset: int, data: memoryview) -> None: ...


class LinearHash(Sink):
    def __init__(self, algorithm: str) -> None:
        self._hash = new_hash(algorithm)

    def update(self, offset: int, data: memoryview) -> None:
        self._hash.update(data)

    def hexdigest(self, tail: bytes) -> str:
        hashed = self._hash.copy()
        hashed.update(tail)
        return hashed.hexdigest()


class BlockSink(Sink):
    """Hashes each block by itself. One that cannot be read whole is passed over."""

    def __init__(self, block_size: int, size: int) -> None:
        self._block_size = block_size
        self._size = size
        self._hash: Hash | None = None
        self._next = 0  # where the block being hashed carries on

    @abstractmethod
    def begin(self, index: int) -> Hash: ...

    @abstractmethod
    def finish(self, index: int, hashed: Hash, padding: int) -> None:
        """`padding` is what the block lacks of a full one."""

    def update(self, offset: int, data: memoryview) -> None:
        while data:
            index, within = divmod(offset, self._block_size)
            piece, data = data[: self._block_size - within], data[self._block_size - within :]
            if not within:
                self._hash, self._next = self.begin(index), offset
            if self._hash and self._next == offset:
                self._hash.update(piece)
                self._next += len(piece)
                if self._next == self._size or self._next % self._block_size == 0:
                    self.finish(index, self._hash, self._block_size - within - len(piece))
            offset += len(piece)


class BlockHashes(BlockSink):
    """Compares each block with its stored digest, where `stored` has one."""

    def __init__(
        self, algorithm: str, block_size: int, size: int, stored: Callable[[int], bytes | None]
    ) -> None:
        super().__init__(block_size, size)
        self.algorithm = algorithm
        self._stored = stored
        self.matched = 0
        self.mismatched: list[int] = []
        self.unreadable: Counter[str] = Counter()  # stored digests, by why

    @property
    def covers_all(self) -> bool:
        return (self.matched + len(self.mismatched)) * self._block_size >= self._size

    def begin(self, index: int) -> Hash:
        return new_hash(self.algorithm)

    def finish(self, index: int, hashed: Hash, padding: int) -> None:
        try:
            stored = self._stored(index)
        except (DamageError, LimitError) as error:
            self.unreadable[str(error)] += 1
            return
        if stored is not None:
            if digest_matches(hashed, stored, padding):
                self.matched += 1
            else:
                self.mismatched.append(index)


def digest_matches(hashed: Hash, stored: bytes, padding: int) -> bool:
    """A writer that pads the last block with zeros may have hashed the padding too."""
    if hashed.digest() != stored and padding:
        hashed.update(bytes(padding))
    return hashed.digest() == stored


class Tap(Stream):
    """A stream that hashes whatever is read through it.

    So the parts of an image are hashed in the same pass as the image. Bytes that the reader
    skips are fetched on the way, and `drain` fetches the rest. For one thread only.
    """

    def __init__(
        self,
        stream: Stream,
        algorithms: Collection[str],
        blocks: Sequence[BlockHashes] = (),
        progress: Progress | None = None,
        other: Sink | None = None,
    ) -> None:
        self._linear = {name: LinearHash(name) for name in ALGORITHMS if name in algorithms}
        self.blocks = blocks
        self._stream = stream
        self.size = stream.size
        self.nature = stream.nature
        self.damage: list[DamageError] = []
        self._sinks: list[Sink] = [*self._linear.values(), *blocks, *filter(None, [other])]
        self.progress = progress or Progress()
        self._position = 0
        self._pending = bytearray()  # what ends at the position and is not yet handed out
        # One thread for each sink keeps its blocks in order.
        self._threads = [ThreadPoolExecutor(1) for _ in self._sinks] if self.size > _BLOCK else []
        self._in_flight: list[Future[None]] = []

    def regions(self, start: int, end: int) -> Iterator[Region]:
        return self._stream.regions(start, end)

    def read_into(self, offset: int, buffer: memoryview) -> None:
        self._catch_up(offset)
        self._stream.read_into(offset, buffer)
        fresh = buffer[self._position - offset :]
        self._pending += fresh
        self._position += len(fresh)
        if len(self._pending) >= _BLOCK:
            self._flush()

    def drain(self) -> None:
        self._catch_up(self.size)
        self._flush()
        for job in self._in_flight:
            job.result()
        for thread in self._threads:
            thread.shutdown()

    def hexdigest(self, algorithm: str, tail: bytes = b"") -> str | None:
        """After `drain`: of the stream, and then `tail`.

        None if it was not asked for, or part of the stream could not be read.
        """
        hashed = self._linear.get(algorithm)
        return hashed.hexdigest(tail) if hashed and not self.damage else None

    def _catch_up(self, end: int) -> None:
        while self._position < end:
            length = min(_BLOCK, end - self._position)
            if not self._pending and (decoded := self._borrow(length)):
                self._position += len(decoded)
                self._hand_out(decoded)
                continue
            block = bytearray(length)
            resume = self._position + len(block)
            try:
                self._stream.read_into(self._position, memoryview(block))
            except DamageError as damage:
                add_damage(self.damage, damage)
                block = block[: max(0, damage.start - self._position)]
                resume = damage.end if damage.end > self._position else self.size
            if self._pending:
                self._pending += block
            else:
                self._pending = block
            self._position += len(block)
            if len(self._pending) >= _BLOCK or resume != self._position:
                self._flush()
                self.progress.advance(resume - self._position)
                self._position = resume

    def _borrow(self, most: int) -> memoryview | None:
        """Small chunks lie decoded a mebibyte at a time."""
        borrow, at = self._stream.borrow, self._position
        return borrow(at, most) or borrow(at, min(most, MIB))

    def _flush(self) -> None:
        data, self._pending = memoryview(self._pending), bytearray()
        self._hand_out(data)

    def _hand_out(self, data: memoryview) -> None:
        """`data` ends at the position."""
        offset = self._position - len(data)
        self.progress.advance(len(data))
        if not self._threads:
            for sink in self._sinks:
                sink.update(offset, data)
            return
        for sink, thread in zip(self._sinks, self._threads, strict=True):
            self._in_flight.append(thread.submit(sink.update, offset, data))
        while len(self._in_flight) > _BLOCKS_IN_FLIGHT * len(self._sinks):
            self._in_flight.pop(0).result()


def runs(indexes: Iterable[int]) -> list[tuple[int, int]]:
    """Ascending numbers as ranges: 1, 2, 5 gives (1, 3) and (5, 6)."""
    found: list[tuple[int, int]] = []
    for index in indexes:
        if found and found[-1][1] == index:
            found[-1] = found[-1][0], index + 1
        else:
            found.append((index, index + 1))
    return found
