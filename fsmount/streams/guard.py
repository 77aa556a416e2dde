"""The last layer before a reader: damage is logged here, and filled if the user asked."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Iterator
from typing import Any

from fsmount.errors import DamageError, add_damage
from fsmount.streams.base import Region, Stream
from fsmount.streams.fill import ZEROS
from fsmount.text import byte_range, printable

log = logging.getLogger("fsmount")
log.addHandler(logging.NullHandler())

_RANGES_KEPT = 1000


class DamageLog:
    def __init__(self) -> None:
        self._count = 0
        self._ranges: dict[tuple[str, int, int], str] = {}
        self._lock = threading.Lock()

    def record(self, path: str, damage: DamageError, *, filled: bool = False) -> None:
        """Count a failed read. Each range is logged once, however often it is retried."""
        key = (path, damage.start, damage.end)
        with self._lock:
            self._count += 1
            if key in self._ranges:
                return
            self._ranges[key] = str(damage)
            if len(self._ranges) > _RANGES_KEPT:
                del self._ranges[next(iter(self._ranges))]
        where = f"{byte_range(damage.start, damage.end)}: " if damage.end else ""
        outcome = "; filled with zeros" if filled else ""
        log.error("%s", printable(f"{path}: {where}{damage}{outcome}"))

    def counters(self) -> dict[str, Any]:
        with self._lock:
            ranges = [
                {"path": path, "offset": start, "length": end - start, "reason": reason}
                for (path, start, end), reason in self._ranges.items()
            ]
            return {"read_errors": self._count, "damaged_ranges": ranges}


class Guarded(Stream):
    def __init__(self, stream: Stream, report: Callable[[DamageError], None], fill: bool) -> None:
        self._stream = stream
        self._report = report
        self._fill = fill
        self.size = stream.size
        self.nature = stream.nature
        self.plain = stream.plain

    def read_into(self, offset: int, buffer: memoryview) -> None:
        filled: list[DamageError] = []
        while buffer:
            try:
                self._stream.read_into(offset, buffer)
                break
            except DamageError as damage:
                if not self._fill:
                    self._report(damage)
                    raise
                add_damage(filled, damage)
                resume = damage.end - offset if damage.end > offset else len(buffer)
                ZEROS.read_into(0, buffer[max(0, damage.start - offset) : resume])
                offset, buffer = offset + resume, buffer[resume:]
        for each in filled:
            self._report(each)

    def borrow(self, offset: int, length: int) -> memoryview | None:
        return self._stream.borrow(offset, length)

    def regions(self, start: int, end: int) -> Iterator[Region]:
        return self._stream.regions(start, end)
