"""The volume header, and where a fork's blocks lie."""

from __future__ import annotations

import struct
from collections.abc import Iterable
from typing import NamedTuple

from fsmount.disks.faults import Sparing, ignore
from fsmount.disks.filesystems.hfs.btree import BTree
from fsmount.disks.maps import FileMap
from fsmount.errors import DamageError
from fsmount.streams.base import Stream

HEADER_SIZE = 512
DATA, RESOURCE = 0x00, 0xFF
EXTENTS_FILE, CATALOG_FILE, ALLOCATION_FILE, STARTUP_FILE, ATTRIBUTES_FILE = 3, 4, 6, 7, 8
FORK_SIZE = 80
_IN_HEADER = (ALLOCATION_FILE, EXTENTS_FILE, CATALOG_FILE, ATTRIBUTES_FILE, STARTUP_FILE)
_UNMOUNTED, _JOURNALED = 0x100, 0x2000


class Fork(NamedTuple):
    size: int
    extents: bytes  # the first eight

    @classmethod
    def at(cls, data: bytes, offset: int) -> Fork:
        size, extents = struct.unpack_from(">Q8x64s", data, offset)
        return cls(size, extents.rstrip(b"\0"))


class Header(NamedTuple):
    block_size: int
    size: int
    has_open_journal: bool
    forks: dict[int, Fork]

    @classmethod
    def of(cls, raw: bytes) -> Header:
        flags, block_size, blocks = struct.unpack_from(">4xI32xII", raw)
        if block_size < 512 or block_size.bit_count() != 1:
            raise DamageError("its header is corrupt")
        forks = {n: Fork.at(raw, 112 + FORK_SIZE * place) for place, n in enumerate(_IN_HEADER)}
        is_open = flags & (_UNMOUNTED | _JOURNALED) == _JOURNALED
        return cls(block_size, block_size * blocks, is_open, forks)


class Forks:
    def __init__(self, volume: Stream, header: Header) -> None:
        self._volume = volume
        self._unit = header.block_size
        own = self.mapped(header.forks[EXTENTS_FILE], ())
        self._overflow = BTree("extents file", own, slice(2, 6))

    def content(self, number: int, kind: int, fork: Fork) -> Stream:
        def further() -> Iterable[tuple[int, bytes]]:
            for key, value in self._overflow.find(number.to_bytes(4, "big"), ignore):
                if key[0] == kind:
                    yield int.from_bytes(key[6:10], "big"), value

        return self.mapped(fork, further())

    def mapped(self, fork: Fork, further: Iterable[tuple[int, bytes]]) -> Stream:
        """`further` has more extents, each eight with the block of the fork at which they begin."""
        found = FileMap(fork.size)
        self._add(found, 0, fork.extents)
        if found.end < fork.size:
            with Sparing(ignore):  # what they would have mapped gives an error
                for first, extents in further:
                    self._add(found, first * self._unit, extents)
        return found.stream()

    def _add(self, found: FileMap, start: int, extents: bytes) -> None:
        for block, count in struct.iter_unpack(">II", extents[:64].ljust(64, b"\0")):
            if not count:
                return
            found.add(start, count * self._unit, self._volume, block * self._unit)
            start += count * self._unit
