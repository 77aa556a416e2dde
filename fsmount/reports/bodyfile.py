"""Bodyfiles, in two dialects. docs/timelines.md says how they differ, and why."""

from __future__ import annotations

import re
import stat
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache

from fsmount.reports.timeline import Row
from fsmount.text import decode
from fsmount.tree.metadata import UNKNOWN, State, Times

_CONTROLS = r"\x00-\x1f\x7f-\x9f"
_UNPRINTABLE = (
    r"\u2028\u2029\ud800-\udfff\ue000\uf8ff\ufdd0-\ufdef\U000f0000\U000ffffd\U00100000\U0010fffd"
    + "".join(rf"\U{plane:04x}fffe\U{plane:04x}ffff" for plane in range(17))
    # Direction overrides make a terminal show the fields of a line out of order.
    + r"\u202a-\u202e\u2066-\u2069"
)
_PERCENT_ESCAPE = re.compile("%[0-9A-Fa-f]{2}")
_NO_HASH = "0" * 32
_SUFFIXES = {State.DELETED: " (deleted)", State.DELETED_REALLOC: " (deleted-realloc)"}
_LINES_PER_BLOCK = 2048


@dataclass(frozen=True, eq=False)
class Dialect:
    header: str
    spellings: dict[str, str]  # of the printable characters that cannot stand for themselves
    no_owner: str
    # mactime drops an entry all of whose times are negative.
    needs_time_from_1970: bool = False


EXTENDED = Dialect("# extended bodyfile 3 format\n", {"\\": "\\\\", "|": "\\|", ":": "\\:"}, "")
MACTIME = Dialect("", {"\\": "\\\\", "|": "%7C", "%": "%25"}, "0", needs_time_from_1970=True)
DIALECTS = {"extended": EXTENDED, "mactime": MACTIME}


@cache
def _specials(dialect: Dialect) -> re.Pattern[str]:
    return re.compile(f"[{re.escape(''.join(dialect.spellings))}{_CONTROLS}{_UNPRINTABLE}]")


@cache
def _plain_bytes(dialect: Dialect) -> bytes:
    return bytes(byte for byte in range(0x20, 0x7F) if chr(byte) not in dialect.spellings)


def escape(name: bytes, dialect: Dialect) -> str:
    if not name.translate(None, _plain_bytes(dialect)):
        return name.decode()

    def spell(match: re.Match[str]) -> str:
        code = ord(match[0])
        return dialect.spellings.get(match[0]) or (
            f"\\x{code:02x}" if code < 0x100 else f"\\U{code:08x}"
        )

    return _specials(dialect).sub(spell, decode(name))


@lru_cache(4096)
def _time(nanoseconds: int, digits: int) -> str:
    """With the source's digits, or with more if fewer would lose any."""
    if not nanoseconds:
        return "0"
    text = f"{abs(nanoseconds):010}"
    sign, fraction = "-" if nanoseconds < 0 else "", text[-9:]
    if digits < 9:
        fraction = fraction.rstrip("0").ljust(digits, "0")
    return f"{sign}{text[:-9]}.{fraction}" if fraction else sign + text[:-9]


@cache
def _mode(mode: int) -> str:
    """Setuid, setgid and sticky bits have no place in the format."""
    return stat.filemode(mode & ~0o7000 & 0xFFFF)


class Bodyfile:
    def __init__(self, dialect: Dialect, md5: bool = False, prefix: bytes = b"") -> None:
        self._dialect = dialect
        self._no_hash = _NO_HASH if md5 else "0"
        # A drive letter's colon is no stream separator, and stays as it was typed.
        self._prefix = ":".join(escape(part, dialect) for part in prefix.rstrip(b"/").split(b":"))
        self.dropped_by_mactime = 0  # lines that have a time, and that mactime would pass over
        self.misread_by_mactime = 0
        self.before_1970 = 0

    def blocks(self, rows: Iterable[Row]) -> Iterator[bytes]:
        lines = [self._dialect.header]
        file_name_line = ""  # follows the file's streams
        for row in rows:
            if file_name_line and row.stream is None:
                lines.append(file_name_line)
                file_name_line = ""
            name = self._prefix + escape(row.path, self._dialect)
            if row.ntfs and row.ntfs.file_name_times:
                times = row.ntfs.file_name_times
                file_name_line = self._line(row._replace(md5=None), f"{name} ($FILE_NAME)", times)
            if row.stream is not None:
                name += ":" + escape(row.stream, self._dialect)
            if row.link is not None:
                name += " -> " + escape(row.link, self._dialect)
            lines.append(self._line(row, name, row.entry[-4:]))
            if len(lines) >= _LINES_PER_BLOCK:
                yield "".join(lines).encode()
                lines.clear()
        yield "".join([*lines, file_name_line]).encode()

    def _line(self, row: Row, name: str, times: Times) -> str:
        entry, no_owner = row.entry, self._dialect.no_owner
        atime, mtime, ctime, btime = times
        if atime or mtime or ctime or btime:
            if (atime | mtime | ctime | btime) < 0:
                self.before_1970 += 1
                if max(times) < 0 and self._dialect.needs_time_from_1970:
                    atime = 0
            if not self._dialect.needs_time_from_1970:
                if "|" in name or UNKNOWN in (entry.uid, entry.gid) or max(times) < 0:
                    self.dropped_by_mactime += 1
                elif "%" in name and _PERCENT_ESCAPE.search(name):
                    self.misread_by_mactime += 1
        if entry.state in _SUFFIXES:
            name += _SUFFIXES[State(entry.state)]
        inode = f"{entry.inode}-{row.ntfs.sequence}" if row.ntfs else max(0, entry.inode)
        digits = row.time_digits
        return (
            f"{row.md5.hex() if row.md5 else self._no_hash}|{name}|{inode}|{_mode(entry.mode)}"
            f"|{no_owner if entry.uid == UNKNOWN else entry.uid}"
            f"|{no_owner if entry.gid == UNKNOWN else entry.gid}"
            f"|{entry.size if entry.recorded_size == UNKNOWN else entry.recorded_size}"
            f"|{_time(atime, digits[0])}|{_time(mtime, digits[1])}"
            f"|{_time(ctime, digits[2])}|{_time(btime, digits[3])}\n"
        )

    def cautions(self) -> list[str]:
        """What mactime would make of the lines written so far."""
        found = []
        if self.dropped_by_mactime:
            found.append(
                f"mactime would silently drop {self.dropped_by_mactime:,} of these lines. "
                "For mactime, use --dialect mactime"
            )
        if self.misread_by_mactime:
            found.append(
                f"mactime would percent-decode {self.misread_by_mactime:,} of these names. "
                "For mactime, use --dialect mactime"
            )
        if self.before_1970 and self._dialect.needs_time_from_1970:
            found.append(
                f"{self.before_1970:,} lines have times before 1970, which mactime does not show. "
                "Where all four are, the access time is written as 0 to keep the entry"
            )
        return found
