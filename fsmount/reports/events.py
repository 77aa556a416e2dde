"""A timeline in the order of time, with the fields that Timesketch requires."""

from __future__ import annotations

import marshal
from array import array
from collections.abc import Iterable, Iterator

from fsmount.reports.listing import shown_path
from fsmount.reports.tables import Value, on_one_line
from fsmount.reports.timeline import DELETED, Row
from fsmount.reports.times import iso_time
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

    def __init__(self, since: int | None, until: int | None, file_names: bool = False) -> None:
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
        self._entries += marshal.dumps((shown_path(row), remark, attribute, size, inode))
        self._starts.append(len(self._entries))

    def values(self, spelt: bool) -> Iterator[list[Value]]:
        """Entries of one time keep their order. With `spelt`, a message is fit to be shown."""
        # Timesketch takes its pattern from the first row and drops the rows that do not fit it,
        # so if one time has a fraction, all do.
        least = int(
            any(e >> _DIGITS_SHIFT & 15 or (e >> _TIME_SHIFT) % 10**9 for e in self._events)
        )
        entries, starts = self._entries, self._starts
        for event in self._events:
            number = event >> _ENTRY_SHIFT & _ENTRY_MASK
            packed = entries[starts[number] : starts[number + 1]]
            path, remark, attribute, size, inode = marshal.loads(packed)
            bits = event & 15
            yield [
                iso_time(event >> _TIME_SHIFT, event >> _DIGITS_SHIFT & 15 or least),
                _DESCRIPTIONS[bits] + attribute,
                on_one_line(path + remark) if spelt else path + remark,
                _MACB[bits],
                path,
                size,
                inode,
            ]
