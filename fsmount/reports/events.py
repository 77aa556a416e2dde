"""A timeline in the order of time, with the fields that Timesketch requires."""

from __future__ import annotations

import marshal
from array import array
from collections.abc import Iterable, Iterator

from fsmount.reports.listing import shown_path
from fsmount.reports.tables import Table
from fsmount.reports.timeline import DELETED, Row
from fsmount.reports.times import SECOND, iso_time
from fsmount.text import decode
from fsmount.tree.metadata import STATE_LABELS, UNKNOWN, Times

COLUMNS = ("datetime", "timestamp_desc", "message", "macb", "path", "size", "inode")

# An event is one integer, which sorts as it should and takes little room. From its low end:
# a bit for each of the four times that it is, the digits of its fraction, its entry, its time.
_DIGITS_SHIFT, _ENTRY_SHIFT, _TIME_SHIFT = 4, 8, 48
_ENTRY_MASK = (1 << _TIME_SHIFT - _ENTRY_SHIFT) - 1
_KINDS = ((2, "m", "Modified"), (1, "a", "Accessed"), (4, "c", "Changed"), (8, "b", "Created"))
_MACB = ["".join(letter if bits & bit else "." for bit, letter, _ in _KINDS) for bits in range(16)]
_DESCRIPTIONS = [", ".join(word for bit, _, word in _KINDS if bits & bit) for bits in range(16)]
_FILE_NAME = " ($FILE_NAME)"


class Events:
    """`since` and `until` are included. `file_names` adds the times of NTFS's $FILE_NAME."""

    def __init__(
        self, table: Table, since: int | None, until: int | None, file_names: bool = False
    ) -> None:
        self._table = table
        self._since, self._until, self._file_names = since, until, file_names
        self._events: list[int] = []
        self._entries = bytearray()
        self._starts = array("Q", [0])
        self.timeless = 0  # entries that have no time, and so no row

    def __len__(self) -> int:
        return len(self._events)

    def gather(self, rows: Iterable[Row]) -> None:
        for row in rows:
            self.timeless += not any(row.entry.times)
            self._add(row, row.entry.times, "")
            if self._file_names and row.ntfs and row.ntfs.file_name_times:
                self._add(row, row.ntfs.file_name_times, _FILE_NAME)
        self._events.sort()

    def _add(self, row: Row, times: Times, attribute: str) -> None:
        since, until = self._since, self._until
        found: dict[int, int] = {}
        for bit, time, digits in zip((1, 2, 4, 8), times, row.time_digits, strict=True):
            if time and (since is None or time >= since) and (until is None or time <= until):
                known = found.get(time, 0)
                found[time] = max(known & ~15, digits << _DIGITS_SHIFT) | known & 15 | bit
        if not found:
            return
        number = len(self._starts) - 1 << _ENTRY_SHIFT
        self._events += [time << _TIME_SHIFT | number | low for time, low in found.items()]
        entry = row.entry
        remark = attribute if row.link is None else f"{attribute} -> {decode(row.link)}"
        remark += f" ({STATE_LABELS[entry.state]})" if entry.state in DELETED else ""
        size = entry.size if entry.recorded_size == UNKNOWN else entry.recorded_size
        inode = None if entry.inode == UNKNOWN else entry.inode
        # Cells are made once for all of an entry's rows, and marshal keeps one object once.
        cell, name = self._table.cell, shown_path(row)
        path = cell(name)
        message = cell(self._table.for_people(name + remark))
        cells = (path if message == path else message, path, cell(size), cell(inode))
        self._entries += marshal.dumps((attribute, *cells))
        self._starts.append(len(self._entries))

    def lines(self) -> Iterator[str]:
        """Entries of one time keep their order."""
        # Timesketch takes its pattern from the first row and drops the rows that do not fit it,
        # so if one time has a fraction, all do.
        least = any(e >> _DIGITS_SHIFT & 15 or (e >> _TIME_SHIFT) % SECOND for e in self._events)
        entries, starts = self._entries, self._starts
        layout, cell = self._table.layout, self._table.cell
        macb = [cell(letters) for letters in _MACB]
        descriptions = {
            attribute: [cell(text + attribute) for text in _DESCRIPTIONS]
            for attribute in ("", _FILE_NAME)
        }
        for event in self._events:
            number, bits = event >> _ENTRY_SHIFT & _ENTRY_MASK, event & 15
            packed = entries[starts[number] : starts[number + 1]]
            attribute, message, path, size, inode = marshal.loads(packed)
            time = cell(iso_time(event >> _TIME_SHIFT, event >> _DIGITS_SHIFT & 15 or int(least)))
            description = descriptions[attribute][bits]
            yield layout % (time, description, message, macb[bits], path, size, inode)
