"""A stream's block hashes: for each bevy and algorithm, a member with a digest of each chunk."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache

from fsmount.errors import DamageError, SourceError, within
from fsmount.evidence.hashing import ALGORITHMS, LABELS, digest_matches, new_hash
from fsmount.formats.aff4.volumeset import Stored, VolumeSet

_LISTS_KEPT = 8 * len(ALGORITHMS)


class HashLists:
    def __init__(
        self,
        volumes: VolumeSet,
        companion: Callable[[int, str], Stored | None],
        chunk_count: int,
        per_bevy: int,
    ) -> None:
        """`companion` finds a member by its bevy and the end of its name."""
        self._volumes = volumes
        self._companion = companion
        self._chunk_count = chunk_count
        self._per_bevy = per_bevy
        self._bevies = range(-(-chunk_count // per_bevy))
        self._list = lru_cache(_LISTS_KEPT)(self._read_list)

    def member(self, bevy: int, algorithm: str) -> Stored | None:
        return self._companion(bevy, f"blockHash.{algorithm}") or self._companion(bevy, algorithm)

    @cached_property
    def algorithms(self) -> list[str]:
        return [a for a in ALGORITHMS if any(self.member(bevy, a) for bevy in self._bevies)]

    def digest(self, index: int, algorithm: str) -> bytes | None:
        """None if none is stored. Raises DamageError if one is, or was, and cannot be read."""
        bevy, position = divmod(index, self._per_bevy)
        digests, is_intact = self._list(bevy, algorithm)
        if position < len(digests):
            return digests[position]  # a wrong bit in the list costs only the chunk that it is for
        if not is_intact:
            raise DamageError(f"the list for bevy {bevy} is lost or cut short")
        return None

    def _read_list(self, bevy: int, algorithm: str) -> tuple[list[bytes], bool]:
        member, width = self.member(bevy, algorithm), new_hash(algorithm).digest_size
        if member is None:
            return [], not self._volumes.may_lack_members
        if member.size > (most := width * self._per_bevy):
            data, is_intact = bytes(member.open(summed=False).read(0, most)), True
        else:
            data, is_intact = member.volume.read_whole(member.member)
        return [data[at : at + width] for at in range(0, len(data) - width + 1, width)], is_intact

    def unhashed_chunks(self) -> int:
        """How many chunks have no block hash, judged by the sizes of the members."""
        hashed = 0
        for bevy in self._bevies:
            members = ((a, self.member(bevy, a)) for a in self.algorithms)
            counts = [m.size // new_hash(a).digest_size for a, m in members if m]
            hashed += min(self._per_bevy, max(counts, default=0))
        return max(0, self._chunk_count - hashed)

    def check(self, index: int, chunk: memoryview, padding: int) -> None:
        """Raises DamageError if a digest differs, or if one cannot be read and none matches."""
        is_proven, unreadable = False, []
        for algorithm in self.algorithms:
            try:
                stored = self.digest(index, algorithm)
            except DamageError as damage:
                unreadable.append(within(f"its stored {LABELS[algorithm]} cannot be read", damage))
                continue
            if stored is not None:
                if not digest_matches(new_hash(algorithm, chunk), stored, padding):
                    raise DamageError(f"it does not match its stored {LABELS[algorithm]}")
                is_proven = True
        if unreadable and not is_proven:
            raise max(unreadable, key=lambda damage: isinstance(damage, SourceError))
