"""The one LRU cache of decoded chunks."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable, Sequence

from cachetools import LRUCache

from fsmount.errors import DamageError, SourceError
from fsmount.limits import MIB

# A chunk that does not decode is remembered too: the kernel retries a failed read page by page.
Chunk = bytes | bytearray | DamageError
Loader = Callable[[int, int], Sequence[Chunk]]
_Key = tuple[Hashable, int]

# Stands for any chunk of zeros that is no longer, so that free space takes no room.
BLANK = bytearray(MIB)
# Tiny chunks are charged for their bookkeeping, so that the limit bounds real memory.
_LEAST_CHARGE = 1024


def _charge(chunk: Chunk) -> int:
    if chunk is BLANK or isinstance(chunk, DamageError):
        return _LEAST_CHARGE
    return max(len(chunk), _LEAST_CHARGE)


class _Claim:
    """Neighbouring chunks that one thread is decoding, and that others may wait for."""

    def __init__(self, first: int) -> None:
        self.first = first
        self.stop = first
        self.chunks: Sequence[Chunk] = ()
        self.decoding = threading.Lock()  # held until then. An Event costs ten times as much
        self.decoding.acquire()


class ChunkCache:
    """Bounded in bytes. A chunk is decoded once, however many readers want it."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self._chunks: LRUCache[_Key, Chunk] = LRUCache(limit, _charge)
        self._claims: dict[_Key, _Claim] = {}
        # The latest chunk too large to keep. Without it each small read would decode it anew.
        self._oversized: dict[_Key, Chunk] = {}
        self._lock = threading.Lock()
        self._hits = self._misses = self._read_ahead = 0

    def counters(self) -> dict[str, int]:
        with self._lock:
            return {
                "hits": self._hits,
                "misses": self._misses,
                "read_ahead": self._read_ahead,
                "bytes": int(self._chunks.currsize),
                "limit": self.limit,
            }

    def fetch(self, owner: Hashable, first: int, stop: int, load: Loader) -> list[Chunk]:
        """Chunks `first` up to `stop`. `load` gets each run that nobody has or is decoding."""
        found: list[Chunk | _Claim] = []
        mine: list[_Claim] = []
        with self._lock:
            if stop == first + 1 and (key := (owner, first)) in self._chunks:  # most often
                self._hits += 1
                return [self._chunks[key]]
            for index in range(first, stop):
                key = (owner, index)
                if key in self._chunks:
                    found.append(self._chunks[key])
                elif key in self._oversized:
                    found.append(self._oversized[key])
                else:
                    found.append(self._claims.get(key) or self._claim(key, mine))
            missed = sum(claim.stop - claim.first for claim in mine)
            self._misses += missed
            self._hits += stop - first - missed
        self._settle(owner, mine, load)
        return [
            self._await(owner, index, item, load) if isinstance(item, _Claim) else item
            for index, item in enumerate(found, first)
        ]

    def has(self, owner: Hashable, index: int) -> bool:
        """Whether the chunk is here, or on its way."""
        return (owner, index) in self._chunks or (owner, index) in self._claims

    def prefetch(self, owner: Hashable, index: int, load: Loader) -> None:
        mine: list[_Claim] = []
        with self._lock:
            if not self.has(owner, index):
                self._claim((owner, index), mine)
                self._read_ahead += 1
        self._settle(owner, mine, load)

    def discard(self, owner: Hashable, index: int) -> None:
        with self._lock:
            self._chunks.pop((owner, index), None)

    def _claim(self, key: _Key, mine: list[_Claim]) -> _Claim:
        if not mine or mine[-1].stop != key[1]:
            mine.append(_Claim(key[1]))
        claim = self._claims[key] = mine[-1]
        claim.stop += 1
        return claim

    def _await(self, owner: Hashable, index: int, claim: _Claim, load: Loader) -> Chunk:
        if not claim.chunks:
            with claim.decoding:
                pass
        if not claim.chunks:  # its thread met an error of its own; let this reader meet it too
            return self.fetch(owner, index, index + 1, load)[0]
        return claim.chunks[index - claim.first]

    def _settle(self, owner: Hashable, claims: list[_Claim], load: Loader) -> None:
        try:
            for claim in claims:
                claim.chunks = load(claim.first, claim.stop)
        finally:
            for claim in claims:
                with self._lock:
                    for index in range(claim.first, claim.stop):
                        del self._claims[owner, index]
                    for index, chunk in enumerate(claim.chunks, claim.first):
                        self._store((owner, index), chunk)
                claim.decoding.release()

    def _store(self, key: _Key, chunk: Chunk) -> None:
        if isinstance(chunk, SourceError):
            return
        if _charge(chunk) > self.limit:
            self._oversized = {key: chunk}
        else:
            self._chunks[key] = chunk

    def clear(self) -> None:
        with self._lock:
            self._chunks.clear()
            self._oversized = {}
