import csv
import io
import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fsmount.reports.tables import Csv, JsonLines
from fsmount.text import decode

PIECES = [b"=", b"+", b"-", b"@", b"'", b'"', b";", b",", b" ", b"\t", b"\r", b"\n", b"\\", b"x41"]
NAMES = st.lists(st.sampled_from([*PIECES, b"\xc2\x85", "é".encode()]) | st.binary(max_size=2)).map(
    b"".join
)


def name_of(cell):
    """By the rules of docs/examining.md."""
    cell = re.sub(r"\A'(?=['\s]*[-+=@]|'*\t)", "", cell)
    return re.sub(rb"\\x([0-9a-f]{2})", lambda m: bytes.fromhex(m[1].decode()), cell.encode())


@given(NAMES, st.booleans())
def test_any_name_is_one_harmless_cell_and_can_be_had_back(name, for_terminal):
    line = Csv(["a", "b"], for_terminal).line([1, decode(name)])
    [[_, cell]] = csv.reader(io.StringIO(line, newline=""))
    assert name_of(cell) == name
    assert not re.match(r"\s*[-+=@]|[\t\r]", cell)
    # Nor where a spreadsheet splits at semicolons and tabs.
    assert not re.search(r'[;\t\n][\s"]*[-+=@]', line)
    assert not re.search("[\0-\x08\x0b-\x1f\x7f-\x9f]" + "|\t|\n." * for_terminal, line)


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        ("=cmd|' /c calc'!A1", "'=cmd|' /c calc'!A1"),
        ("/a;=1+1", r'"/a;\x3d1+1"'),
        ('/a,"b"\nc', '"/a,""b""\nc"'),
        ("C:\\Users\\café", "C:\\Users\\café"),
        (decode(b"/caf\xe9\x1b"), r"/caf\xe9\x1b"),
        (None, ""),
    ],
)
def test_cells(value, cell):
    assert Csv(["a"]).line([value]) == cell + "\n"


@given(NAMES)
def test_json_lines_are_ascii_and_exact(name):
    line = JsonLines(["a", "b"]).line([decode(name), None])
    assert re.fullmatch("[ -~]+\n", line)
    assert json.loads(line) == {"a": decode(name), "b": None}
