"""Objects and their checksums, B-trees of them, and the maps that say where they lie."""

from __future__ import annotations

import struct
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import repeat
from typing import NamedTuple

from fsmount.disks import limits
from fsmount.disks.ciphers import Xts
from fsmount.disks.faults import FAULTS, Lost, cause
from fsmount.disks.filesystems.apfs.checksum import is_sound
from fsmount.errors import DamageError
from fsmount.streams.base import Stream

# checksum, identifier, transaction, type, subtype
HEADER = struct.Struct("<QQQH2xI")
# flags, level, keys, the offset and length of their table
_NODE = struct.Struct("<32xHHIHH12x")
# where a key begins, its length, how far back its value is, and its length
_PLACE = struct.Struct("<4H")
_place_in = _PLACE.unpack_from
_HEAD = struct.Struct("<Q").unpack_from  # of a key
_IS_ROOT, _IS_FIXED = 0x1, 0x4
_ROOT_TRAILER = 40
_NODE_TYPES = (0x2, 0x3)
_OBJECT_MAP = 0xB
_DELETED, _ENCRYPTED = 0x1, 0x4
_NO_VALUE = 0xFFFF
ID_BITS = (1 << 60) - 1
Record = tuple[int, bytes, bytes]  # its rank, key and value


def rank_of(identifier: int, kind: int) -> int:
    """How the records of a file system sort, as far as we need to know."""
    return identifier << 4 | kind


class Node(NamedTuple):
    identifier: int
    level: int
    ranks: list[int]
    table: bytes  # a `_PLACE` for each
    data: bytes  # from the first key to the end of the values

    def records(self, first: int, stop: int) -> list[Record]:
        _, _, ranks, table, data = self
        found = []
        for place in range(first, stop):
            key, size, back, room = _place_in(table, 8 * place)
            found.append((ranks[place], data[key : key + size], data[-back : room - back or None]))
        return found

    def children(self, low: int, high: int) -> list[tuple[int, int]]:
        """Those that may hold these ranks, each with its level. The last comes first."""
        first, stop = bisect_left(self.ranks, low), bisect_right(self.ranks, high)
        return [(self.child(n), self.level - 1) for n in range(stop - 1, max(0, first - 1) - 1, -1)]

    def child(self, place: int) -> int:
        start = len(self.data) - _place_in(self.table, 8 * place)[2]
        return int.from_bytes(self.data[start : start + 8], "little")


class Blocks:
    def __init__(self, stream: Stream, size: int, transaction: int = 1 << 64) -> None:
        self.stream = stream
        self.size = size
        self.transaction = transaction  # of the checkpoint
        self.node = lru_cache(1024)(self._load_node)

    def read(self, number: int, cipher: Xts | None = None, count: int = 1) -> bytes:
        """An object that matches its checksum."""
        block = bytes(self.stream.read(number * self.size, count * self.size))
        if cipher:
            block = cipher.decrypt(block, number * self.size // cipher.sector)
        if not is_sound(block):
            raise DamageError(f"block {number} does not match its checksum")
        if HEADER.unpack_from(block)[2] > self.transaction:
            raise DamageError(f"block {number} has been used again since the checkpoint")
        return block

    def _load_node(self, number: int, cipher: Xts | None) -> Node:
        raw = self.read(number, cipher)
        _, identifier, _, kind, subtype = HEADER.unpack_from(raw)
        flags, level, count, start, length = _NODE.unpack_from(raw)
        if kind not in _NODE_TYPES or count * (4 if flags & _IS_FIXED else 8) > length:
            raise DamageError(f"block {number} is not the node that it should be")
        start += _NODE.size
        data = raw[start + length : len(raw) - _ROOT_TRAILER * (flags & _IS_ROOT)]
        if flags & _IS_FIXED:  # an identifier and a transaction, or one number
            size = 16 if subtype == _OBJECT_MAP else 8
            pairs = struct.iter_unpack("<HH", raw[start : start + 4 * count])
            live = [(key, back) for key, back in pairs if back != _NO_VALUE]
            table = b"".join([_PLACE.pack(key, size, back, 16) for key, back in live])
            keys = (data[key : key + size] for key, _ in live)
            ranks = [int.from_bytes(key[8:] + key[:8], "little") for key in keys]
        else:
            table = raw[start : start + 8 * count]
            heads = map(_HEAD, repeat(data), struct.unpack("<" + "H6x" * count, table))
            ranks = [(head & ID_BITS) << 4 | head >> 60 for (head,) in heads]
        return tuple.__new__(Node, (identifier, level, ranks, table, data))


class Tree:
    def __init__(self, root: int, load: Callable[[int], Node]) -> None:
        self._root = root
        self._load = load
        # The last leaf and the node above it, as the next search is likely to end there too.
        self._leaf: Node | None = None
        self._twig: Node | None = None

    @classmethod
    def physical(cls, blocks: Blocks, root: int) -> Tree:
        return cls(root, lambda number: blocks.node(number, None))

    def _node(self, identifier: int, level: int | None) -> Node:
        node = self._load(identifier)
        if node.identifier != identifier or level not in (None, node.level):
            raise DamageError(f"node {identifier} has been overwritten")
        limits.TREE_DEPTH.check(node.level)
        return node

    def value_and_next(self, rank: int, lost: Lost) -> tuple[bytes | None, Sequence[Record]]:
        """The value of a rank, and the records of the next: an inode and its attributes."""
        if leaf := self._leaf:
            _, _, ranks, table, data = leaf
            place = bisect_left(ranks, rank)
            if place and rank + 1 < ranks[-1] and ranks[place] == rank:
                _, _, back, room = _place_in(table, 8 * place)
                value = data[-back : room - back or None]
                if ranks[place + 1] > rank + 1:
                    return value, ()
                return value, leaf.records(place + 1, bisect_right(ranks, rank + 1))
        records = self.between(rank, rank + 1, lost)
        return (records[0][2], records[1:]) if records and records[0][0] == rank else (None, ())

    def between(self, low: int, high: int, lost: Lost) -> list[Record]:
        """The records from one rank to another, both included. A bad node costs those below it."""
        if leaf := self._leaf:
            ranks = leaf.ranks
            if ranks[0] < low and high < ranks[-1]:
                return leaf.records(bisect_left(ranks, low), bisect_right(ranks, high))
        found: list[Record] = []
        pending: list[tuple[int, int | None]] = [(self._root, None)]
        if (twig := self._twig) and twig.ranks[0] < low and high < twig.ranks[-1]:
            pending = [*twig.children(low, high)]
        seen = set()
        while pending:
            identifier, level = pending.pop()
            try:
                if identifier in seen:
                    raise DamageError("its tree loops")
                seen.add(identifier)
                node = self._node(identifier, level)
            except FAULTS as fault:
                lost(cause(fault))
                continue
            if node.ranks and node.level:
                pending += node.children(low, high)
                self._twig = node
            elif node.ranks:
                found += node.records(bisect_left(node.ranks, low), bisect_right(node.ranks, high))
                self._leaf = node
        return found

    def last_up_to(self, rank: int) -> Record | None:
        node = self._node(self._root, None)
        while place := bisect_right(node.ranks, rank):
            if not node.level:
                return node.records(place - 1, place)[0]
            node = self._node(node.child(place - 1), node.level - 1)
        return None


class ObjectMap:
    """Says where an object lay as of a transaction."""

    def __init__(self, blocks: Blocks, number: int) -> None:
        self._blocks = blocks
        raw = blocks.read(number)
        if HEADER.unpack_from(raw)[3] != _OBJECT_MAP:
            raise DamageError("its object map has been overwritten")
        self._tree = Tree.physical(blocks, struct.unpack_from("<Q", raw, 48)[0])

    def place(self, identifier: int, transaction: int) -> tuple[int, bool]:
        """Its block, and whether that is encrypted."""
        record = self._tree.last_up_to(identifier << 64 | transaction)
        if record and record[0] >> 64 == identifier:
            flags, block = struct.unpack_from("<I4xQ", record[2])
            if not flags & _DELETED:
                return block, bool(flags & _ENCRYPTED)
        raise DamageError(f"object {identifier} is not in the object map")

    def tree(self, root: int, transaction: int, cipher: Xts | None) -> Tree:
        @lru_cache(4096)
        def place(identifier: int) -> tuple[int, Xts | None]:
            block, is_encrypted = self.place(identifier, transaction)
            return block, cipher if is_encrypted else None

        return Tree(root, lambda identifier: self._blocks.node(*place(identifier)))
