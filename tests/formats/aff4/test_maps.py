import os

import pytest

from tests.support.aff4 import IMAGE, MAP, SCHEMA, STREAM, ZERO, Aff4Writer
from tests.support.commands import fsmount, info, raw_file, refusal, unreadable_ranges, warnings
from tests.support.library import read_files, read_image
from tests.support.zips import flip_in_member

MIB = 1 << 20


@pytest.fixture
def mapped(tmp_path, data):
    def write(entries, size, *facts):
        writer = Aff4Writer()
        writer.stream(data)
        writer.map(entries, size, MAP, *facts)
        writer.image()
        return writer.write(tmp_path / "x.aff4")

    return write


def test_gaps_at_the_start_middle_and_end(mapped, data):
    source = mapped([(3, 5, 100, STREAM), (0, 0, 0, STREAM), (10, 2, 0, STREAM)][::-1], 15)
    assert read_image(source) == bytes(3) + data[100:105] + bytes(2) + data[:2] + bytes(3)


def test_a_gap_stream_of_the_maps_choice(mapped, data):
    source = mapped([(2, 2, 0, STREAM)], 9, "aff4:mapGapDefaultStream aff4:UnknownData")
    assert read_image(source) == b"UN" + data[:2] + b"OWNUN"


def test_a_map_without_a_size_ends_with_its_last_entry(mapped, data):
    assert read_image(mapped([(4, 6, 0, STREAM)], None)) == bytes(4) + data[:6]


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        (ZERO, bytes(8)),
        (SCHEMA + "SymbolicStream61", b"a" * 8),
        (SCHEMA + "SymbolicStreamFF", b"\xff" * 8),
        (SCHEMA + "FFDevice", b"\xff" * 8),
        ("http://afflib.org/2009/aff4#FF", b"\xff" * 8),
        ("http://afflib.org/2012/SymbolicStream#62", b"b" * 8),
        # The patterns go by the target's offset, and start again at each mebibyte.
        (SCHEMA + "UnknownData", b"UNKNUNKN"),
        (SCHEMA + "UnreadableData", b"UNREUNRE"),
    ],
)
def test_symbolic_streams(mapped, data, target, expected):
    source = mapped([(0, 1, 0, STREAM), (1, 8, MIB - 4, target)], 9)
    assert read_image(source) == data[:1] + expected


def test_overlapping_entries_fail_only_where_they_differ(mount, mapped, data):
    entries = [(0, 16384, 0, STREAM), (4096, 4096, 4096, STREAM), (12288, 8192, 0, ZERO)]
    point = mount(mapped(entries, 20480))
    assert unreadable_ranges(raw_file(point), data[:16384] + bytes(4096)) == [(12288, 16384)]
    assert warnings(point)["map-overlap"] == 2


def test_a_target_that_is_absent_or_too_short_is_not_filled(mount, mapped, data):
    entries = [(0, 4096, 0, "aff4://absent"), (4096, 4096, 0, STREAM)]
    point = mount(mapped([*entries, (8192, 8192, len(data) - 4096, STREAM)], 16384))
    expected = bytes(4096) + data[:4096] + data[-4096:] + bytes(4096)
    assert unreadable_ranges(raw_file(point), expected) == [(0, 4096), (12288, 16384)]


def test_a_map_with_a_flipped_bit_serves_nothing(mapped):
    source = mapped([(0, 4096, 0, STREAM)], 4096)
    flip_in_member(source, "/map", 16)
    assert "CRC-32" in refusal("cat", source)


def test_a_map_that_refers_to_itself_is_refused(mapped):
    assert "refers to itself" in refusal("info", mapped([(0, 10, 0, MAP)], 10))


def test_further_images_are_numbered(tmp_path, data):
    writer = Aff4Writer().disk(data)
    writer.map([(0, 5, 7, STREAM)], 5, MAP + "2")
    writer.image(MAP + "2", IMAGE + "2")
    assert read_files(writer.write(tmp_path / "x")) == {"x.raw": data, "x.2.raw": data[7:12]}


def test_an_apfs_image_typed_only_with_vendor_classes(mount, tmp_path, data):
    writer = Aff4Writer()
    writer.stream(data, f"{MAP}/data", codec="lz4")
    writer.map([(1 << 60, len(data), 0, f"{MAP}/data")], 1 << 61)
    vendor = "https://blackbagtech.com/aff4/Schema#"
    kind = f"<{vendor}APFSContainerType> <{vendor}APFST2ContainerType>"
    writer.say(IMAGE, f"a <{vendor}APFSContainerImage>", kind, f"aff4:dataStream <{MAP}>")
    point = mount(writer.write(tmp_path / "mac.aff4"))
    with open(point / "mac.aff4.raw", "rb") as file:
        assert os.pread(file.fileno(), len(data), 1 << 60) == data
    assert info(point)["images"][0]["metadata"]["APFSContainerType"].endswith("T2ContainerType")


def test_a_member_that_nothing_uses_is_shown_and_warned_of(tmp_path, data):
    writer = Aff4Writer().disk(data)
    writer.members["notes.txt"] = b"left by the examiner"
    done = fsmount("cat", writer.write(tmp_path / "x"), ".fsmount/container/notes.txt")
    assert done.stdout == b"left by the examiner"
    assert "unclaimed-member" in done.err
