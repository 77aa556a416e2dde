"""After damage the chain is found again, and never inside an AFF that lay on the imaged disk."""

import random
import struct

import pytest

from tests.support import aff
from tests.support.outcomes import lost_pages, outcome

PAGE = 2048


@pytest.fixture(scope="module")
def disk():
    """A hundred stored pages. From the 20th on they hold an AFF with pages of the same names."""
    noise = random.Random(1).randbytes
    inner = aff.encode_segments(aff.segments_for(noise(100 * 512), 512))
    return (noise(20 * PAGE + 100) + inner + noise(100 * PAGE))[: 100 * PAGE]


@pytest.fixture(scope="module")
def whole(disk):
    pages = [(b"page%d" % number, 0, disk[number * PAGE :][:PAGE]) for number in range(100)]
    return aff.encode_segments(aff.segments_for(disk, PAGE)[:2] + pages)


def start_of(whole, number):
    name = b"page%d" % number
    return whole.index(struct.pack(">III", len(name), PAGE, 0) + name) - 4


def zeroed(whole, *spans):
    changed = bytearray(whole)
    for start, length in spans:
        changed[start : start + length] = bytes(length)
    return changed


@pytest.mark.parametrize("pair", [(5, 90), (20, 40), (21, 22), (0, 99)])
@pytest.mark.parametrize(
    ("field", "bit"), [(0, 1), (7, 1), (8, 0x40), (10, 0x10), (10, 8), (11, 1)]
)
def test_two_bad_headers_cost_two_pages(tmp_path, disk, whole, pair, field, bit):
    changed = bytearray(whole)
    for number in pair:
        changed[start_of(whole, number) + field] ^= bit
    (tmp_path / "x").write_bytes(changed)
    assert lost_pages(tmp_path / "x", disk, PAGE) == list(pair)


def test_zeroed_runs_cost_the_pages_whose_ends_they_hit(tmp_path, disk, whole):
    for first in range(18, 48):
        spans = [
            (start_of(whole, n) - 10, count * PAGE + 200) for n, count in ((first, 1), (70, 0))
        ]
        (tmp_path / "x").write_bytes(zeroed(whole, *spans))
        assert lost_pages(tmp_path / "x", disk, PAGE) == [first - 1, first, first + 1, 69, 70]


@pytest.mark.parametrize("header_is_lost", [False, True])
def test_a_file_cut_inside_such_a_page(tmp_path, disk, whole, header_is_lost):
    for number in (20, 25):
        start = start_of(whole, number)
        changed = zeroed(whole, (start, 16 * header_is_lost))
        ends = [at + 8 for at in range(start, start + PAGE) if whole.startswith(b"ATT\0", at)]
        for end in [start + 2000, *ends]:
            (tmp_path / "x").write_bytes(changed[:end])
            assert lost_pages(tmp_path / "x", disk, PAGE) == list(range(number, 100))


def test_a_zeroed_first_sector(affs, raw, disk, whole, tmp_path):
    (tmp_path / "x").write_bytes(zeroed((affs / "zlib.aff").read_bytes(), (0, 512)))
    found, warnings = outcome(tmp_path / "x")
    assert (found, set(warnings)) == ({"x.raw": raw}, {"lost-header", "damaged-index"})
    (tmp_path / "x").write_bytes(zeroed(whole, (0, 512)))
    assert lost_pages(tmp_path / "x", disk, PAGE) == [0]
    assert "page size is lost" in outcome(tmp_path / "x")[1]["size-inferred"]


def test_a_bad_sector_over_a_header_costs_only_the_pages_there(tmp_path, medium, disk, whole):
    (tmp_path / "x").write_bytes(whole)
    medium.fail(start_of(whole, 30) - 8, start_of(whole, 30) + 504)
    assert lost_pages(medium.path / "x", disk, PAGE) == [30]
    assert "Input/output error" in outcome(medium.path / "x")[1]["damaged-index"]
