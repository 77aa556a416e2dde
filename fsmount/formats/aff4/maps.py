"""A map's two members: `map`, its extents, and `idx`, the URIs of their targets."""

from __future__ import annotations

import operator
from array import array
from dataclasses import dataclass

from fsmount import limits
from fsmount.errors import DamageError
from fsmount.formats.aff4.dialects import MapDialect
from fsmount.formats.aff4.graph import Subject
from fsmount.formats.aff4.volumeset import VolumeSet
from fsmount.streams.mapped import Extents
from fsmount.text import decode

# An entry is three 64-bit columns and a 32-bit target number, little-endian.
_ENTRY_WORDS = 7
_ENTRY_SIZE = 4 * _ENTRY_WORDS


@dataclass
class MapTable:
    """Two target numbers past `targets` stand for faults of the map itself."""

    extents: Extents
    targets: list[str]
    overlaps: int = 0


FAULTS = ("the map names a target that its idx lacks", "the map gives two contents for this range")


def target_uris(volumes: VolumeSet, subject: Subject) -> list[str]:
    idx = volumes.find(f"{volumes.prefix_of(subject)}/idx")
    lines = decode(idx.table()).split("\n") if idx else []
    return [line.rstrip("\r\0") for line in lines]


def read_map(volumes: VolumeSet, subject: Subject, outer_size: int | None = None) -> MapTable:
    dialect, prefix = subject.map_dialect, volumes.prefix_of(subject)
    assert dialect
    entries = volumes.find(f"{prefix}/map")
    if entries is None:
        # An empty file has neither member.
        size = outer_size if (own := subject.number("size")) is None else own
        is_file = "FileImage" in subject.type_names
        may_be_lost = size is None and volumes.may_lack_members and not is_file
        if size or may_be_lost or volumes.find(f"{prefix}/idx"):
            raise DamageError(f"the map {subject.uri} is missing")
        return MapTable(Extents(), [])
    if entries.size % _ENTRY_SIZE:
        raise DamageError(f"the map {subject.uri} is cut short")
    table = MapTable(_columns(entries.table(), dialect), target_uris(volumes, subject))
    extents, unknown = table.extents, len(table.targets)
    if max(extents.target_ids, default=0) > unknown:
        extents.target_ids = array("I", (min(number, unknown) for number in extents.target_ids))
    ends = map(operator.add, extents.starts, extents.lengths)
    if 0 in extents.lengths or not all(map(operator.le, ends, extents.starts[1:])):
        _untangle(table)
    limits.STREAM_SIZE.check(table.extents.end)
    return table


def _columns(data: bytes, dialect: MapDialect) -> Extents:
    """Split the entries by strided copies, which takes milliseconds for a million of them."""
    words = array("I", data)

    def column(number: int) -> array[int]:
        halves = array("I", bytes(len(words) // _ENTRY_WORDS * 8))
        halves[0::2] = words[2 * number :: _ENTRY_WORDS]
        halves[1::2] = words[2 * number + 1 :: _ENTRY_WORDS]
        return array("Q", halves.tobytes())

    return Extents(
        column(0),
        column(dialect.length_column),
        column(dialect.target_offset_column),
        words[_ENTRY_WORDS - 1 :: _ENTRY_WORDS],
    )


def _untangle(table: MapTable) -> None:
    """Sort the extents and drop empty ones.

    No two readers agree on which of two overlapping entries counts, so where they differ the
    range is unreadable.
    """
    disputed = len(table.targets) + 1
    events = []
    for start, length, offset, target in table.extents:
        if length:
            end = limits.STREAM_SIZE.check(start + length)
            events += [(start, 1, target, offset - start), (end, -1, target, offset - start)]
    table.extents = Extents()
    claims: dict[tuple[int, int], int] = {}  # how many open entries give each target and shift
    position = 0
    for edge, change, target, shift in sorted(events):
        if claims and edge > position:
            only, moved = next(iter(claims)) if len(claims) == 1 else (disputed, 0)
            table.overlaps += sum(claims.values()) > 1 if len(claims) == 1 else 1
            table.extents.append(position, edge - position, (position + moved) % (1 << 64), only)
        position = edge
        claims[target, shift] = claims.get((target, shift), 0) + change
        if not claims[target, shift]:
            del claims[target, shift]
