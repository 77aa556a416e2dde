"""Ties an index to its evidence: by a digest of the very bytes that opening read."""

from __future__ import annotations

import hashlib
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from fsmount.errors import DamageError
from fsmount.limits import MIB
from fsmount.streams.places import Source

# Past twice as many separate ranges, only the largest and an even sample of the rest are taken.
_LOCAL_SAMPLE, _REMOTE_SAMPLE = 2048, 256
_PIECE, _STEP = 8 * MIB, MIB // 4
Range = tuple[int, int]  # start and end


class Watched(Source):
    """Notes what is read, until `finish`."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.place, self.size = source.place, source.size
        self.has_failed = False
        self._ranges: set[Range] | None = set()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._source, name)

    def note(self, offset: int, length: int) -> None:
        if self._ranges is not None:
            self._ranges.add((offset, offset + length))

    def read_into(self, offset: int, buffer: memoryview) -> None:
        self.note(offset, len(buffer))
        try:
            self._source.read_into(offset, buffer)
        except DamageError:
            self.has_failed = True
            raise

    def finish(self) -> list[Range]:
        joined: list[Range] = []
        for start, end in sorted(self._ranges or ()):
            if joined and start <= joined[-1][1]:
                joined[-1] = joined[-1][0], max(joined[-1][1], end)
            else:
                joined.append((start, end))
        self._ranges = None
        sample = _LOCAL_SAMPLE if self._source.plain else _REMOTE_SAMPLE
        if len(joined) <= 2 * sample:
            return joined
        largest = sorted(joined, key=lambda each: each[0] - each[1])[:sample]
        return sorted({*largest, *joined[:: len(joined) // sample], joined[-1]})


def digest(source: Source, ranges: list[Range]) -> bytes:
    """The SHA-256 of the SHA-256 of each piece, so that two threads can share the work."""

    def of_piece(piece: Range) -> bytes:
        start, end = piece
        hashed, buffer = hashlib.sha256(), memoryview(bytearray(min(_STEP, end - start)))
        for offset in range(start, end, _STEP):
            source.read_into(offset, buffer[: end - offset])
            hashed.update(buffer[: end - offset])
        return hashed.digest()

    pieces = [
        (at, min(at + _PIECE, end)) for start, end in ranges for at in range(start, end, _PIECE)
    ]
    with ThreadPoolExecutor(2) as threads:
        return hashlib.sha256(b"".join(threads.map(of_piece, pieces))).digest()
