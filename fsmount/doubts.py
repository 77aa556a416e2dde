"""Whatever was inferred, renamed or found damaged, counted by kind."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum

_EXAMPLES_KEPT = 5
_EXAMPLE_LENGTH = 1000


class Kind(Enum):
    """The values are the keys of `warnings` in `info --json`, so they never change."""

    # Evidence has been lost.
    TRUNCATED = "truncated"
    SALVAGED = "salvaged"
    DAMAGED_INDEX = "damaged-index"
    DAMAGED_TABLE = "damaged-table"
    DAMAGED_FOLDER = "damaged-folder"
    MISSING_DATA = "missing-data"
    UNREADABLE_FILE = "unreadable-file"
    # The container is odd.
    LOST_HEADER = "lost-header"
    SIZE_INFERRED = "size-inferred"
    DUPLICATE_SEGMENT = "duplicate-segment"
    EXCESS_DATA = "excess-data"
    MAP_OVERLAP = "map-overlap"
    NOT_ACQUIRED = "not-acquired"
    NOT_VERIFIED = "not-verified"
    UNCLAIMED_MEMBER = "unclaimed-member"
    NO_VERSION = "no-version"
    MOUNT_POINT_ASSUMED = "mount-point-assumed"
    # An entry is odd.
    RENAMED = "renamed"
    FOLDER_SUPPLIED = "folder-supplied"
    FOLDER_MERGED = "folder-merged"
    INODE_REPLACED = "inode-replaced"
    METADATA_ONLY = "metadata-only"
    NO_RECORD = "no-record"
    SIZE_DIFFERS = "size-differs"
    DOUBLE_ENCODED = "double-encoded"
    ODD_FIELD = "odd-field"
    XATTR_NOT_SHOWN = "xattr-not-shown"
    LINK_LEAVES = "link-leaves"
    # Inside a disk image.
    NO_FILE_SYSTEM = "no-file-system"
    LOCKED = "locked"
    BACKUP_USED = "backup-used"
    FEATURE_IGNORED = "feature-ignored"
    SECTOR_SIZE_INFERRED = "sector-size-inferred"
    TIME_AMBIGUOUS = "time-ambiguous"


# With one of these, a listing of the evidence may lack entries or show wrong ones.
INCOMPLETE_LISTING = frozenset(
    {Kind.TRUNCATED, Kind.SALVAGED, Kind.DAMAGED_INDEX, Kind.DAMAGED_TABLE, Kind.DAMAGED_FOLDER}
)
DAMAGE = INCOMPLETE_LISTING | {Kind.MISSING_DATA, Kind.UNREADABLE_FILE}


@dataclass
class Tally:
    count: int = 0
    examples: list[str] = field(default_factory=list)


class Doubts:
    def __init__(self, tallies: dict[Kind, Tally] | None = None) -> None:
        self._tallies = tallies or {}
        self._lock = threading.Lock()
        # Told of each doubt that arises after opening, as folders are read on demand.
        self.listener: Callable[[Kind, str], None] | None = None

    def add(self, kind: Kind, message: str, count: int = 1) -> None:
        if len(message) > _EXAMPLE_LENGTH:
            message = f"{message[: _EXAMPLE_LENGTH // 2]}...{message[-_EXAMPLE_LENGTH // 2 :]}"
        with self._lock:
            tally = self._tallies.get(kind) or self._tallies.setdefault(kind, Tally())
            tally.count += count
            kept = len(tally.examples) < _EXAMPLES_KEPT
            if kept:
                tally.examples.append(message)
        if self.listener and (kept or kind in DAMAGE):
            self.listener(kind, message)

    def take(self, other: Doubts) -> None:
        """Add those that were gathered apart."""
        for kind, tally in other.tallies().items():
            first, *rest = tally.examples
            self.add(kind, first, tally.count - len(rest))
            for example in rest:
                self.add(kind, example)

    def tallies(self) -> dict[Kind, Tally]:
        with self._lock:
            return {kind: Tally(t.count, list(t.examples)) for kind, t in self._tallies.items()}

    def any_of(self, kinds: frozenset[Kind]) -> bool:
        return not kinds.isdisjoint(self.tallies())

    def summary(self) -> list[str]:
        """One line for each kind."""
        lines = []
        for kind, tally in self.tallies().items():
            more = f" (and {tally.count - 1:,} more)" if tally.count > 1 else ""
            lines.append(f"{kind.value}: {tally.examples[0]}{more}")
        return lines
