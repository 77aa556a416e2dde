"""Gives each table its place on the disk, and says which chunks are left without one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import NamedTuple

from fsmount.doubts import Doubts, Kind
from fsmount.formats.ewf.segment import Gap, Geometry
from fsmount.formats.ewf.tables import Table


class Placed(NamedTuple):
    first: int
    stop: int
    table: Table


def place(items: Sequence[Table | Gap], geometry: Geometry, doubts: Doubts) -> list[Placed]:
    """In order, and with no overlap."""
    tables = _tables(items)
    if tables and tables[0].first is not None:
        return _as_stated(tables, doubts)
    front = _tables(list(takewhile(lambda item: isinstance(item, Table), items)))
    placed = list(_in_a_row(front, 0))
    needed = -(-geometry.sectors // geometry.sectors_per_chunk)
    # An E01 states no chunk's number. After a gap, one is known only by counting from the end.
    # A last part of a sector may take one chunk more than the sectors need.
    if len(front) < len(tables) and needed and geometry.chunks - needed in (0, 1):
        lost = geometry.chunks - _count(tables)
        back = _tables(list(takewhile(lambda item: isinstance(item, Table), items[::-1])))[::-1]
        if lost == 0:
            return list(_in_a_row(tables, 0))
        if lost > 0:
            placed += _in_a_row(back, geometry.chunks - _count(back))
    return placed


def _tables(items: Sequence[Table | Gap]) -> list[Table]:
    return [item for item in items if isinstance(item, Table) and item.count]


def _count(tables: list[Table]) -> int:
    return sum(table.count for table in tables)


def _in_a_row(tables: list[Table], first: int) -> Iterator[Placed]:
    for table in tables:
        yield Placed(first, first + table.count, table)
        first += table.count


def _as_stated(tables: list[Table], doubts: Doubts) -> list[Placed]:
    placed: list[Placed] = []
    reach = 0
    for table in sorted(tables, key=lambda table: table.first or 0):
        first = table.first or 0
        if first >= reach:
            placed.append(Placed(first, first + table.count, table))
        else:
            message = f"two tables list chunk {first}, so neither is used"
            doubts.add(Kind.DAMAGED_INDEX, f"{table.file.place.name}: {message}")
            if placed and placed[-1].stop > first:
                placed.pop()
        reach = max(reach, first + table.count)
    return placed
