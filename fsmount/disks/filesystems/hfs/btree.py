"""The B-trees of HFS+. All their keys begin with a file's or a folder's number."""

from __future__ import annotations

import struct
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

from fsmount.disks import limits
from fsmount.disks.faults import FAULTS, Lost, cause
from fsmount.errors import DamageError
from fsmount.streams.base import Stream

# kind, height, records
_NODE = struct.Struct(">8xbBH2x")
# depth, root, node size
_HEADER = struct.Struct(">14xHI12xH")
_LEAF, _INDEX, _HEAD = -1, 0, 1
Record = tuple[bytes, bytes]  # a key, less its length, and its value


class _Node(NamedTuple):
    height: int
    ranks: list[bytes]
    records: list[Record]


class BTree:
    def __init__(self, name: str, stream: Stream, rank: slice) -> None:
        """`rank` is the start of a key, as far as it sorts as bytes do."""
        self._name = name
        self._stream = stream
        self._rank = rank
        self._node = lru_cache(256)(self._load)

    @cached_property
    def _header(self) -> tuple[int, ...]:
        raw = self._stream.read(0, _HEADER.size)
        depth, root, size = _HEADER.unpack(raw)
        if _NODE.unpack_from(raw)[0] != _HEAD or size < 512 or size.bit_count() != 1:
            raise DamageError(f"the header of its {self._name} is corrupt")
        return limits.TREE_DEPTH.check(depth), root, size

    def _load(self, number: int) -> _Node:
        size = self._header[2]
        raw = bytes(self._stream.read(number * size, size))
        kind, height, count = _NODE.unpack_from(raw)
        corrupt = DamageError(f"node {number} of its {self._name} is corrupt")
        if not 0 < count < size // 8 or not height or kind != (_LEAF if height == 1 else _INDEX):
            raise corrupt
        records = []
        offsets = struct.unpack_from(f">{count + 1}H", raw, size - 2 * count - 2)
        for start, end in pairwise(reversed(offsets)):
            middle = start + 2 + int.from_bytes(raw[start : start + 2], "big")
            # No key is shorter than 6 bytes, so a wiped one shows.
            if not _NODE.size <= start <= middle - 8 < middle < end <= size:
                raise corrupt
            records.append((raw[start + 2 : middle], raw[middle + middle % 2 : end]))
        ranks = [key[self._rank] for key, _ in records]
        if ranks != sorted(ranks):
            raise corrupt
        return _Node(height, ranks, records)

    def find(self, rank: bytes, lost: Lost) -> Iterator[Record]:
        """The records whose keys begin so. A bad node costs only those below it."""
        if not self._stream.size:
            return
        depth, root, _ = self._header
        pending, seen = [(root, depth)] * bool(depth), set()
        while pending:
            number, height = pending.pop()
            try:
                node = self._node(number)
                if node.height != height or number in seen:
                    raise DamageError(f"its {self._name} is corrupt at node {number}")
            except FAULTS as fault:
                lost(cause(fault))
                continue
            seen.add(number)
            first, stop = bisect_left(node.ranks, rank), bisect_right(node.ranks, rank)
            if height == 1:
                yield from node.records[first:stop]
            else:
                children = node.records[max(0, first - 1) : stop]
                pending += [
                    (int.from_bytes(value[:4], "big"), height - 1) for _, value in children[::-1]
                ]
