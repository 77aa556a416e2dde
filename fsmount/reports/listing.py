"""What `ls` says of an entry: as values for a table, and as a line for people."""

from __future__ import annotations

import stat
from collections.abc import Sequence

from fsmount.evidence.hashing import new_hash
from fsmount.reports.tables import Value, on_one_line
from fsmount.reports.timeline import Row
from fsmount.reports.times import SECOND, iso_time
from fsmount.text import decode
from fsmount.tree.metadata import STATE_LABELS, TYPE_BITS, UNKNOWN, State

COLUMNS = (
    *("path", "type", "size", "inode", "mode", "uid", "gid"),
    *("atime", "mtime", "ctime", "btime", "state", "link"),
)
TYPES = {
    stat.S_IFREG: "file",
    stat.S_IFDIR: "dir",
    stat.S_IFLNK: "symlink",
    stat.S_IFCHR: "char",
    stat.S_IFBLK: "block",
    stat.S_IFIFO: "fifo",
    stat.S_IFSOCK: "socket",
}


def shown_path(row: Row) -> str:
    """As the mount has it, so with no slash at the end."""
    return decode(row.full_path.rstrip(b"/") or b"/")


def values(row: Row) -> list[Value]:
    mode, size, _, _, state, _, inode, uid, gid, _, _, a, m, c, b = row.entry
    digits = row.time_digits
    return [
        shown_path(row),
        TYPES.get(mode & TYPE_BITS, "unknown"),
        size,
        None if inode == UNKNOWN else inode,
        f"{mode & 0o7777:04o}",  # not -rw-r--r--, which a spreadsheet takes for a formula
        None if uid == UNKNOWN else uid,
        None if gid == UNKNOWN else gid,
        iso_time(a, digits[0]) if a else None,
        iso_time(m, digits[1]) if m else None,
        iso_time(c, digits[2]) if c else None,
        iso_time(b, digits[3]) if b else None,
        STATE_LABELS[state],
        None if row.link is None else decode(row.link),
    ]


class Listing:
    def __init__(self, hashes: Sequence[str], long: bool = False) -> None:
        self.columns = (*COLUMNS, *hashes)
        self._long = long
        self._spans: list[slice] = []
        for name in hashes:
            start = self._spans[-1].stop if self._spans else 0
            self._spans.append(slice(start, start + new_hash(name).digest_size))

    def values(self, row: Row) -> list[Value]:
        digests = row.digests
        return [*values(row), *[digests[span].hex() if digests else None for span in self._spans]]

    def line(self, row: Row) -> str:
        entry, digests = row.entry, row.digests
        words = [
            digests[span].hex() if digests else "-".ljust(2 * (span.stop - span.start))
            for span in self._spans
        ]
        name = on_one_line(shown_path(row))
        if self._long:
            uid, gid = ("-" if number == UNKNOWN else number for number in (entry.uid, entry.gid))
            time = iso_time(entry.mtime - entry.mtime % SECOND) if entry.mtime else "-"
            mode = stat.filemode(entry.mode & 0xFFFF)
            words.append(f"{mode} {uid:>5} {gid:>5} {entry.size:>12} {time:20}")
            name += "" if row.link is None else f" -> {on_one_line(decode(row.link))}"
        if entry.state > State.NO_RECORD or (self._long and entry.state == State.METADATA_ONLY):
            name += f" ({STATE_LABELS[entry.state]})"
        return "  ".join([*words, name]) + "\n"
