import zlib

import pytest

from fsmount.streams import libdeflate
from fsmount.streams.libdeflate import inflate_pieces

FIRST, SECOND = zlib.compress(b"first "), zlib.compress(b"second")
ORIGIN = 1 << 40
MIDDLE, END = ORIGIN + len(FIRST), ORIGIN + len(FIRST + SECOND)

pytestmark = pytest.mark.usefixtures("either_inflater")


def inflated(pieces, stored=FIRST + SECOND, size=6):
    out = bytearray(b"." * 14)
    return bytes(out) if inflate_pieces(bytearray(stored), ORIGIN, pieces, out, size) else None


def test_the_installed_library_can_be_called():
    assert libdeflate._load()


def test_each_goes_to_its_place():
    assert inflated([(ORIGIN, MIDDLE, 8), (MIDDLE, END, 1)]) == b".second.first "


def test_bytes_after_a_stream_are_ignored():
    assert inflated([(ORIGIN, END, 0)]) == b"first ........"


@pytest.mark.parametrize("size", [5, 7])
def test_another_size_is_refused(size):
    assert inflated([(ORIGIN, MIDDLE, 0)], size=size) is None


def test_a_bad_checksum_is_refused():
    assert inflated([(ORIGIN, MIDDLE, 0)], FIRST[:-1] + b"\0") is None


@pytest.mark.parametrize(
    "piece",
    [
        (ORIGIN - len(SECOND), END, 0),
        (MIDDLE, END + 1, 0),
        (MIDDLE, ORIGIN, 0),
        (ORIGIN, MIDDLE - 1, 0),
        (ORIGIN, MIDDLE, 9),
        (ORIGIN, MIDDLE, -7),
    ],
)
def test_nothing_is_read_or_written_out_of_bounds(piece):
    assert inflated([piece]) is None
