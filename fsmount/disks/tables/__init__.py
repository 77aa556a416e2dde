"""Partition tables. Each module has `read(disk)`, which gives the tables that the disk may hold."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

SECTOR, LARGE_SECTOR = 512, 4096


class Slot(NamedTuple):
    offset: int
    size: int
    description: str


@dataclass
class Table:
    kind: str | None = None
    sector_size: int = SECTOR
    slots: list[Slot] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    # True if it may be a boot sector, or in another unit. Then its file systems must vouch for it.
    is_guess: bool = False
