"""Damage costs its own range and no more."""

import random
import zlib
from itertools import permutations

import pytest

from tests.support import aff
from tests.support.commands import fsmount, info, raw_file, stats, unreadable_ranges, warnings
from tests.support.outcomes import lost_pages

PAGE = 65536
DAMAGED = {
    "missing.aff": (PAGE, 2 * PAGE),
    "shortpage.aff": (PAGE, 2 * PAGE),
    "bzip.aff": (0, PAGE),
    "corrupt.aff": (3 * PAGE, 4 * PAGE),
}


@pytest.mark.parametrize("name", DAMAGED)
def test_only_the_damaged_range_gives_eio(mount, affs, raw, name):
    start, end = DAMAGED[name]
    point = mount(affs / name)
    assert unreadable_ranges(raw_file(point), raw) == [(start, end)]
    [logged] = stats(point)["damaged_ranges"]
    assert (logged["path"], logged["offset"], logged["length"]) == (
        f"/{name}.raw",
        start,
        end - start,
    )


@pytest.mark.parametrize("name", DAMAGED)
def test_damaged_zeros_fills_and_logs(mount, affs, raw, name):
    start, end = DAMAGED[name]
    point = mount(affs / name, "-o", "damaged=zeros")
    assert raw_file(point).read_bytes() == raw[:start] + bytes(end - start) + raw[end:]
    assert stats(point)["damaged_ranges"][0]["offset"] == start


def test_cat_stops_at_damage_unless_told_to_fill(affs, raw):
    stopped = fsmount("cat", affs / "corrupt.aff", status=1)
    assert stopped.stdout == raw[: 3 * PAGE]
    assert f"bytes {3 * PAGE}-{4 * PAGE - 1}" in stopped.err
    filled = fsmount("cat", affs / "corrupt.aff", "-o", "damaged=zeros")
    assert filled.stdout == raw[: 3 * PAGE] + bytes(PAGE) + raw[4 * PAGE :]
    assert "filled with zeros" in filled.err


def test_info_counts_missing_pages(affs):
    [image] = info(affs / "missing.aff")["images"]
    assert image["ranges"]["missing"] == {"count": 1, "bytes": PAGE}


def test_a_truncated_file_mounts_what_is_whole(mount, affs, raw):
    point = mount(affs / "truncated.aff")
    assert "truncated" in warnings(point)
    with open(raw_file(point), "rb") as file:
        assert file.read(3 * PAGE) == raw[: 3 * PAGE]
    assert fsmount("cat", affs / "truncated.aff", status=1).stdout == raw[: 3 * PAGE]


def test_the_pages_after_a_broken_segment_header_survive(mount, affs, raw, tmp_path):
    whole = bytearray((affs / "zlib.aff").read_bytes())
    at = whole.index(b"page1") - 16
    whole[at : at + 8] = b"\xff" * 8
    (tmp_path / "x.aff").write_bytes(whole)
    point = mount(tmp_path / "x.aff")
    assert unreadable_ranges(raw_file(point), raw) == [(PAGE, 2 * PAGE)]
    assert "damaged-index" in warnings(point)


def test_an_aff_on_the_imaged_disk_is_not_taken_for_the_rest_of_a_truncated_one(tmp_path):
    inner = aff.encode_segments([(b"page1", 0, b"I" * 512)])
    head = [(b"pagesize", 1024, b""), (b"imagesize", 2, aff.quad(2048)), (b"page0", 0, b"A" * 1024)]
    whole = aff.encode_segments([*head, (b"page1", 0, inner.ljust(1024))])
    (tmp_path / "x.aff").write_bytes(whole[: whole.index(inner) + len(inner)])
    assert fsmount("cat", tmp_path / "x.aff", status=1).stdout == b"A" * 1024


@pytest.mark.parametrize("name", ["zlib.aff", "lzma.aff", "enc.aff"])
def test_a_flipped_flag_never_gives_a_wrong_byte(affs, raw, tmp_path, name):
    segments = aff.segments_of(affs / name)
    pages = [each for each in segments if each[0][4:5].isdigit()]
    assert len(pages) == 6
    for number, (page, flag, data) in enumerate(pages):
        for bit in (0x01, 0x10, 0x20):
            path = aff.write_segments(
                tmp_path / "x", aff.replacing(segments, page, flag ^ bit, data)
            )
            harmless = bit != 0x01 and not flag & 0x01
            assert lost_pages(path, raw, PAGE, password="secret") == [number] * (not harmless)


def test_a_last_page_that_grew_when_it_was_compressed_is_not_taken_for_stored(raw, tmp_path):
    data = raw[PAGE : PAGE + 1500]
    segments = aff.replacing(aff.segments_for(data, 1024), b"page1", 0, zlib.compress(data[1024:]))
    assert lost_pages(aff.write_segments(tmp_path / "x", segments), data, 1024) == [1]


def test_an_image_size_that_cuts_the_last_page(affs, raw, tmp_path):
    for name in ("zlib.aff", "stored.aff"):
        for size in (len(raw) - 7, PAGE + 7):
            cut = aff.replacing(aff.segments_of(affs / name), b"imagesize", 2, aff.quad(size))
            assert lost_pages(aff.write_segments(tmp_path / "x", cut), raw[:size], PAGE) == []


@pytest.mark.parametrize("bit", [9, 15, 17, 18])
def test_a_flipped_page_size_puts_no_page_in_the_wrong_place(affs, raw, tmp_path, bit):
    segments = aff.replacing(aff.segments_of(affs / "zlib.aff"), b"pagesize", PAGE ^ 1 << bit, b"")
    assert len(lost_pages(aff.write_segments(tmp_path / "x", segments), raw, PAGE)) == 6


@pytest.mark.parametrize("order", [1, -1])
def test_a_name_flipped_into_another_pages_never_serves_the_wrong_one(tmp_path, order):
    data = random.Random(1).randbytes(8 * 512)
    segments = aff.segments_for(data, 512)[::order]
    for true, false in permutations(range(8), 2):
        names = {b"page%d" % true: b"page%d" % false}
        path = aff.write_segments(tmp_path / "x", [(names.get(n, n), *s) for n, *s in segments])
        lost = lost_pages(path, data, 512)
        assert {true} <= set(lost) <= {true, false}
        if order == 1 and 1 < false < 6:
            assert lost == [true]
