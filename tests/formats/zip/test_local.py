"""A member gives its own bytes or an error, whatever its headers say."""

import random

import pytest

import fsmount
from tests.support import aff4, clbx
from tests.support.commands import unreadable_ranges
from tests.support.disks import MIB
from tests.support.outcomes import outcome, readable, verified
from tests.support.zips import (
    ZipWriter,
    directory_start,
    flip,
    flip_in_member,
    header_of,
    write_zip,
)

NOISE = random.Random(1).randbytes(5 * MIB + 7)
VERSION = {"version": b"CLBX-0.3.1"}
LENGTH_BITS = [(field + bit // 8, 1 << bit % 8) for field in (26, 28) for bit in range(16)]


@pytest.mark.parametrize("style", ["plain", "ufed", "pyaff4"])
@pytest.mark.parametrize(
    "content", [NOISE[:9000], bytes(64) + NOISE[:9000]], ids=["noise", "zeros"]
)
def test_a_flipped_length_never_shifts_a_member(tmp_path, style, content):
    path, files = tmp_path / "a.zip", {"a": content, "b": b"", "c": NOISE[:70_000]}
    with ZipWriter(path, style) as archive:
        archive.add("version", VERSION["version"])
        for name, data in files.items():
            archive.add(f"filesystem/{name}", data, extra=clbx.EXTRA)
    header = header_of(path, "/a")
    for field, bit in LENGTH_BITS:
        flip(path, header + field, bit)
        with fsmount.open(path) as evidence:
            with pytest.raises(fsmount.DamageError, match=r"header is damaged|ends early"):
                evidence.open("a").read(10)
            assert evidence.open("c").read() == files["c"]
        flip(path, header + field, bit)


def test_a_flipped_length_never_shifts_a_bevy(tmp_path):
    path = aff4.write_disk(tmp_path / "a.aff4", NOISE[:16384], chunk_size=2048)
    header = header_of(path, "/00000000")
    for field, bit in LENGTH_BITS:
        flip(path, header + field, bit)
        assert outcome(path, damaged="zeros")[0] == {"a.aff4.raw": bytes(8192) + NOISE[8192:16384]}
        flip(path, header + field, bit)


@pytest.mark.parametrize("style", ["plain", "ufed"])
def test_damage_that_runs_into_the_next_header_costs_no_more_than_it_hit(tmp_path, style):
    path = aff4.Aff4Writer().disk(NOISE[:16384], chunk_size=2048)
    path.members = dict(sorted(path.members.items(), key=lambda pair: "index" in pair[0]))
    path = path.write(tmp_path / "a.aff4", style=style)
    with open(path, "r+b") as file:
        file.seek(header_of(path, "/00000001") - 100)
        file.write(bytes(120))
    with fsmount.open(path) as evidence:
        assert evidence.open("a.aff4.raw").read(6144) == NOISE[:6144]


@pytest.mark.parametrize(("field", "bit"), [(8, 1), (10, 1), (10, 8), (46, 1)])
@pytest.mark.parametrize("deflate", [False, True])
def test_a_flipped_flag_method_or_name_in_the_directory_fails(tmp_path, field, bit, deflate):
    writer = aff4.Aff4Writer().disk(NOISE[:16384], chunk_size=2048, block_hashes=["md5"])
    phone = write_zip(tmp_path / "b", VERSION | {"filesystem/a": NOISE[:99]}, deflate=deflate)
    for path, name in ((writer.write(tmp_path / "a", deflate=deflate), "/00000001"), (phone, "/a")):
        assert verified(path)["verdict"] == "passed"
        flip(path, header_of(path, name, central=True) + field, bit)
        assert verified(path)["verdict"] == "failed"


@pytest.mark.parametrize("size", [1, 9000, MIB, len(NOISE)])
def test_a_stored_member_with_a_flipped_bit_fails_at_its_end(mount, tmp_path, size):
    files = {"filesystem/bad": NOISE[:size], "filesystem/good": NOISE[:size]}
    path = write_zip(tmp_path / "a.zip", VERSION | files, "ufed")
    flip_in_member(path, "bad", size // 2)
    point = mount(path)
    with open(point / "bad", "rb") as file:
        file.peek(1) if size > MIB else None  # the kernel keeps the start for the next opening
    for _ in range(2):
        with pytest.raises(OSError, match="Input/output error"):
            (point / "bad").read_bytes()
    assert unreadable_ranges(point / "good", NOISE[:size], MIB) == []


def test_reads_a_little_out_of_order_still_count_as_reading_through(tmp_path):
    path = write_zip(tmp_path / "a.zip", VERSION | {"filesystem/a": NOISE})
    flip_in_member(path, "/a", 5)
    with fsmount.open(path) as evidence:
        file = evidence.open("a")
        for number in (1, 0, 4, 2):
            file.seek(number * MIB)
            file.read(MIB)
        file.seek(5 * MIB)
        with pytest.raises(fsmount.DamageError, match="CRC-32"):
            file.read()


def test_an_archive_whose_first_sector_is_zeroed_opens(tmp_path):
    files = {"filesystem/a": NOISE[:600], "filesystem/b": b"whole"}
    path = write_zip(tmp_path / "a.zip", files | VERSION)
    path.write_bytes(bytes(512) + path.read_bytes()[512:])
    found, warnings = outcome(path)
    assert (sorted(found), readable(found)) == (["a", "b"], {"b": b"whole"})
    assert "lost-header" in warnings


def test_a_bad_sector_in_the_directory_costs_only_the_members_there(tmp_path, medium):
    files = {f"filesystem/{number:060}": b"%d" % number for number in range(300)}
    start = directory_start(write_zip(tmp_path / "a.zip", VERSION | files))
    medium.fail(start + 10_000, start + 10_512)
    found, warnings = outcome(medium.path / "a.zip")
    assert 200 < len(found) < 300
    assert all(files[f"filesystem/{name}"] == data for name, data in found.items())
    assert "Input/output error" in warnings["damaged-index"]
    assert len(outcome(medium.path / "a.zip", salvage=True)[0]) == 300
