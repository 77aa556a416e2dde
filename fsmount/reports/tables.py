"""Rows of values as CSV or JSON lines. Text from evidence stays text in both."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from json.encoder import encode_basestring_ascii

from fsmount.text import encode

Value = str | int | None

# Without it a spreadsheet takes the file for its locale's code page.
_BOM = "\ufeff"
_LINES_PER_BLOCK = 1024
_ESCAPE = r"\\(?=x[0-9a-f]{2})"
# Controls but for the tab and the newline, direction overrides, and bytes that are not UTF-8.
_HIDDEN = r"\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff"
_NOT_ON_A_LINE = re.compile(rf"{_ESCAPE}|[\t\n{_HIDDEN}]")
_NOT_IN_A_CELL = re.compile(rf"{_ESCAPE}|[{_HIDDEN}]")
_FORMULA = re.compile(r"['\s]*[-+=@]|'*\t")
# Where the comma is the decimal mark, a spreadsheet splits at these, and minds no quotes.
_INNER_FORMULA = re.compile(r'([;\t\n][\s"]*)([-+=@])')
_PLAIN = re.compile(r"[/0-9A-Za-z][ !#-+\--:<-\[\]-~]*")  # ASCII, less `",;\`
_QUOTED = re.compile(r'[",;\t\n]')


def _as_bytes(text: str) -> str:
    return "".join(f"\\x{byte:02x}" for byte in encode(text))


def on_one_line(text: str) -> str:
    r"""Each `\xNN` in the result is a byte of the name, so the name can be had back."""
    return _NOT_ON_A_LINE.sub(lambda match: _as_bytes(match[0]), text)


class Table(ABC):
    header = ""
    layout: str  # of a line, with %s for each cell

    @abstractmethod
    def cell(self, value: Value) -> str: ...

    def for_people(self, text: str) -> str:
        """The value for a cell that is to be read, and need not be exact."""
        return text

    def line(self, values: Iterable[Value]) -> str:
        return self.layout % tuple(map(self.cell, values))

    def blocks(self, rows: Iterable[Sequence[Value]]) -> Iterator[bytes]:
        return in_blocks(map(self.line, rows), self.header)


class Csv(Table):
    def __init__(self, columns: Sequence[str], for_terminal: bool = False) -> None:
        self._unfit = _NOT_ON_A_LINE if for_terminal else _NOT_IN_A_CELL
        self.layout = ",".join(["%s"] * len(columns)) + "\n"
        self.header = _BOM * (not for_terminal) + self.line(columns)

    def cell(self, value: Value) -> str:
        if not isinstance(value, str):
            return "" if value is None else str(value)
        if _PLAIN.fullmatch(value):
            return value
        text = self._unfit.sub(lambda match: _as_bytes(match[0]), value)
        text = _INNER_FORMULA.sub(lambda match: match[1] + _as_bytes(match[2]), text)
        text = "'" + text if _FORMULA.match(text) else text
        return '"' + text.replace('"', '""') + '"' if _QUOTED.search(text) else text


class JsonLines(Table):
    """ASCII only, so that nothing in it can drive a terminal."""

    def __init__(self, columns: Sequence[str]) -> None:
        self.layout = "{" + ", ".join(f'"{name}": %s' for name in columns) + "}\n"

    def cell(self, value: Value) -> str:
        if isinstance(value, str):
            return encode_basestring_ascii(value)
        return "null" if value is None else str(value)

    def for_people(self, text: str) -> str:
        return on_one_line(text)


def table(format: str, columns: Sequence[str], for_terminal: bool) -> Table:
    return Csv(columns, for_terminal) if format == "csv" else JsonLines(columns)


def in_blocks(lines: Iterator[str], header: str = "") -> Iterator[bytes]:
    """The header waits for the first lines, so that nothing comes before an early error."""
    while block := header + "".join(islice(lines, _LINES_PER_BLOCK)):
        yield block.encode()
        header = ""
