"""Bodyfiles, in two dialects. docs/timelines.md says how they differ, and why."""

from __future__ import annotations

import re
import stat
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache

from fsmount.reports.timeline import Row
from fsmount.text import decode, encode
from fsmount.tree.metadata import UNKNOWN, Metadata, NtfsDetails, State, Times

_CONTROLS = r"\x00-\x1f\x7f-\x9f"
_UNPRINTABLE = (
    r"\u2028\u2029\ud800-\udfff\ue000\uf8ff\ufdd0-\ufdef\U000f0000\U000ffffd\U00100000\U0010fffd"
    + "".join(rf"\U{plane:04x}fffe\U{plane:04x}ffff" for plane in range(17))
    # Direction overrides make a terminal show the fields of a line out of order.
    + r"\u202a-\u202e\u2066-\u2069"
)
_PERCENT_ESCAPE = re.compile("%[0-9A-Fa-f]{2}")
# Half a surrogate pair from a UTF-16 name, in three bytes. Not a whole pair, which is no such
# name's, nor DC80 to DCFF, which stand for bytes.
_HALF_PAIR = re.compile(
    "\udced[\udca0-\udcaf].\udced[\udcb0-\udcbf].|(\udced[\udca0-\udcb1\udcb4-\udcbf][\udc80-\udcbf])"
)
_NO_HASH = "0" * 32
_MARKS = {State.DELETED: " (deleted)", State.DELETED_REALLOC: " (deleted-realloc)"}
_SUFFIXES = [_MARKS.get(state, "") for state in State]
_LINES_PER_BLOCK = 2048
_SECOND, _NANOSECONDS = 10**9, (9, 9, 9, 9)


@dataclass(frozen=True, eq=False)
class Dialect:
    header: str
    spellings: dict[str, str]  # of the printable characters that cannot stand for themselves
    no_owner: str
    # mactime drops an entry all of whose times are negative.
    needs_time_from_1970: bool = False
    # The extended format's document has no place for setuid, setgid and sticky bits.
    mode_bits: int = 0o170777


EXTENDED = Dialect("# extended bodyfile 3 format\n", {"\\": "\\\\", "|": "\\|", ":": "\\:"}, "")
MACTIME = Dialect(
    "", {"\\": "\\\\", "|": "%7C", "%": "%25"}, "0", needs_time_from_1970=True, mode_bits=0o177777
)
DIALECTS = {"extended": EXTENDED, "mactime": MACTIME}


@cache
def _specials(dialect: Dialect) -> re.Pattern[str]:
    return re.compile(f"[{re.escape(''.join(dialect.spellings))}{_CONTROLS}{_UNPRINTABLE}]")


def _plain_bytes(dialect: Dialect) -> bytes:
    return bytes(byte for byte in range(0x20, 0x7F) if chr(byte) not in dialect.spellings)


def escape(name: bytes, dialect: Dialect, is_in_disk: bool = False) -> str:
    def spell(match: re.Match[str]) -> str:
        code = ord(match[0])
        return dialect.spellings.get(match[0]) or (
            f"\\x{code:02x}" if code < 0x100 else f"\\U{code:08x}"
        )

    text = decode(name)
    if is_in_disk and 0xED in name:
        text = _HALF_PAIR.sub(_as_surrogate, text)
    return _specials(dialect).sub(spell, text)


def _as_surrogate(match: re.Match[str]) -> str:
    return encode(match[0]).decode("utf-8", "surrogatepass") if match[1] else match[0]


@lru_cache(1024)  # an entry's times are often one and the same
def _time(nanoseconds: int, digits: int) -> str:
    """With the source's digits, or with more if fewer would lose any."""
    if not nanoseconds:
        return "0"
    text = f"{abs(nanoseconds):010}"
    sign, fraction = "-" if nanoseconds < 0 else "", text[-9:]
    if digits < 9:
        fraction = fraction.rstrip("0").ljust(digits, "0")
    return f"{sign}{text[:-9]}.{fraction}" if fraction else sign + text[:-9]


class Bodyfile:
    def __init__(self, dialect: Dialect, md5: bool = False, prefix: bytes = b"") -> None:
        self._dialect = dialect
        self._no_hash = _NO_HASH if md5 else "0"
        # A drive letter's colon is no stream separator, and stays as it was typed.
        self._prefix = ":".join(escape(part, dialect) for part in prefix.rstrip(b"/").split(b":"))
        self._mode_and_owner = lru_cache(4096)(self._spell_mode_and_owner)
        self.dropped_by_mactime = 0  # lines that have a time, and that mactime would pass over
        self.misread_by_mactime = 0
        self.before_1970 = 0

    def blocks(self, rows: Iterable[Row]) -> Iterator[bytes]:
        dialect, plain = self._dialect, _plain_bytes(self._dialect)
        lines = [dialect.header]
        file_name_line = ""  # follows the file's streams
        for row in rows:
            path, entry, digits, file_system, link, stream, ntfs, _, md5, _ = row
            if file_name_line and stream is None:
                lines.append(file_name_line)
                file_name_line = ""
            name = (
                escape(path, dialect, bool(file_system))
                if path.translate(None, plain)
                else path.decode()
            )
            if ntfs and ntfs.file_name_times:
                as_named = entry.with_times(ntfs.file_name_times)
                file_name_line = self._line(f"{name} ($FILE_NAME)", as_named, digits, ntfs, None)
            if stream is not None:
                name += ":" + escape(stream, dialect, bool(file_system))
            if link is not None:
                name += " -> " + escape(link, dialect, bool(file_system))
            lines.append(self._line(name, entry, digits, ntfs, md5))
            if len(lines) >= _LINES_PER_BLOCK:
                yield "".join(lines).encode()
                lines.clear()
        yield "".join([*lines, file_name_line]).encode()

    def _line(
        self, name: str, entry: Metadata, digits: Times, ntfs: NtfsDetails | None, md5: bytes | None
    ) -> str:
        mode, size, _, _, state, recorded_size, inode, uid, gid, _, _, a, m, c, b = entry
        name = self._prefix + name
        is_ownerless = uid == UNKNOWN or gid == UNKNOWN
        is_recent = a >= _SECOND and m >= _SECOND and c >= _SECOND and b >= _SECOND
        if is_ownerless or not is_recent or "|" in name or "%" in name:
            a, m, c, b = self._mind_mactime(name, (a, m, c, b), is_ownerless)
        if is_recent and digits == _NANOSECONDS:  # nearly every line of a phone
            w, x, y, z = f"{a}", f"{m}", f"{c}", f"{b}"
            times = f"{w[:-9]}.{w[-9:]}|{x[:-9]}.{x[-9:]}|{y[:-9]}.{y[-9:]}|{z[:-9]}.{z[-9:]}"
        else:
            times = "|".join(map(_time, (a, m, c, b), digits))
        return (
            f"{md5.hex() if md5 else self._no_hash}|{name}{_SUFFIXES[state]}"
            f"|{0 if inode == UNKNOWN else inode}{f'-{ntfs.sequence}' if ntfs else ''}"
            f"|{self._mode_and_owner(mode, uid, gid)}"
            f"|{size if recorded_size == UNKNOWN else recorded_size}|{times}\n"
        )

    def _spell_mode_and_owner(self, mode: int, *owner: int) -> str:
        ids = (self._dialect.no_owner if number == UNKNOWN else str(number) for number in owner)
        return "|".join([stat.filemode(mode & self._dialect.mode_bits), *ids])

    def _mind_mactime(self, name: str, times: Times, is_ownerless: bool) -> Times:
        """Count what mactime would get wrong, and return the times to write."""
        if not any(times):  # there is nothing to show
            return times
        self.before_1970 += min(times) < 0
        if self._dialect.needs_time_from_1970:
            return (0, *times[1:]) if max(times) < 0 else times
        if "|" in name or is_ownerless or max(times) < 0:
            self.dropped_by_mactime += 1
        elif _PERCENT_ESCAPE.search(name):
            self.misread_by_mactime += 1
        return times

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
                f"mactime hides the times before 1970 in {self.before_1970:,} of these lines. "
                "Where all four are, the access time is written as 0 to keep the entry"
            )
        return found
