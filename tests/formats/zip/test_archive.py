import os
import random
import struct
import zipfile
from contextlib import closing

import pytest

import fsmount
from fsmount.evidence.container import Container
from fsmount.formats.zip.archive import ZipArchive
from fsmount.options import Options
from fsmount.progress import Progress
from tests.support.commands import checks, files_under, refusal, unreadable_ranges, verify, warnings
from tests.support.disks import MIB, mixed_data
from tests.support.library import read_files
from tests.support.zips import ZipWriter, flip_in_member, members_of, write_zip

VERSION = {"version": b"CLBX-0.3.1"}


@pytest.mark.parametrize("style", ["plain", "ufed", "pyaff4", "always64"])
@pytest.mark.parametrize("hole", [0, 5 << 30])
def test_each_writers_habits_before_and_past_4_gib(tmp_path, data, style, hole):
    with ZipWriter(tmp_path / "a.zip", style, comment=b"aff4://x\0") as archive:
        archive.add("version", VERSION["version"])
        archive.skip(hole)
        archive.add("filesystem/stored", data)
        archive.add("filesystem/deflated", data, deflate=True)
    assert read_files(tmp_path / "a.zip") == {"stored": data, "deflated": data}


def test_a_member_over_4_gib_is_read_in_place(mount, tmp_path):
    path, size = tmp_path / "a.zip", 5 << 30
    with ZipWriter(path, "always64") as archive:
        archive.add("version", VERSION["version"])
        archive.add("filesystem/large", b"", size=size)
        archive.skip(size - 3)
        archive.file.write(b"end")
        wide = struct.pack("<QQ", size, 0), struct.pack("<QQ", size, size)
        record = archive.central.pop().replace(*wide)
        archive.central.append(record[:20] + b"\xff" * 4 + record[24:])
    with open(mount(path) / "large", "rb") as file:
        assert file.seek(-4, os.SEEK_END) == size - 4
        assert file.read() == b"\0end"


def test_an_archive_that_zipfile_wrote_to_a_pipe(tmp_path, data):
    class Pipe:
        def __init__(self, file):
            self.write, self.flush = file.write, file.flush

    with open(tmp_path / "a.zip", "wb") as file, zipfile.ZipFile(Pipe(file), "w", 8) as archive:
        archive.writestr("version", VERSION["version"])
        with archive.open("filesystem/a", "w", force_zip64=True) as member:
            member.write(data)
    assert read_files(tmp_path / "a.zip") == {"a": data}


def test_a_long_deflated_member_in_any_order(tmp_path):
    data = mixed_data(9 * MIB + 5)
    path = write_zip(tmp_path / "a.zip", VERSION | {"filesystem/a": data}, deflate=True)
    with fsmount.open(path, cache_size=0) as evidence, evidence.open("a") as file:
        for offset in random.Random(1).sample(range(len(data)), 30):
            file.seek(offset)
            assert file.read(70_000) == data[offset : offset + 70_000]


def test_a_corrupt_deflated_member_costs_only_itself(mount, tmp_path, data):
    members = VERSION | {"filesystem/bad": data, "filesystem/good": data}
    path = write_zip(tmp_path / "a.zip", members, deflate=True)
    flip_in_member(path, "bad", 50_000)
    point = mount(path)
    assert unreadable_ranges(point / "bad", data) == [(0, len(data))]
    assert (point / "good").read_bytes() == data


def test_a_member_shorter_than_it_says_does_not_run_into_the_next(mount, tmp_path):
    with ZipWriter(tmp_path / "a.zip") as archive:
        archive.add("filesystem/short", b"x" * 8192, size=12288)
        archive.add("version", VERSION["version"] + bytes(9000))
    path = mount(tmp_path / "a.zip") / "short"
    assert unreadable_ranges(path, b"x" * 12288) == [(8192, 12288)]


def test_an_unsupported_method_is_named(tmp_path):
    with ZipWriter(tmp_path / "a.zip") as archive:
        archive.add("version", VERSION["version"])
        archive.add("filesystem/a", b"packed", method=14)
    with pytest.raises(fsmount.DamageError, match="LZMA"):
        read_files(tmp_path / "a.zip")
    assert "LZMA" in checks(verify(tmp_path / "a.zip", status=1), "mismatch")[0]["reason"]


@pytest.mark.parametrize("kept", [0.1, 0.9, 0.999])
def test_no_central_directory(phone, tmp_path, kept):
    whole = phone.read_bytes()
    (tmp_path / "cut.zip").write_bytes(whole[: int(len(whole) * kept)])
    assert "incomplete copy or acquisition" in refusal("info", tmp_path / "cut.zip")


def test_a_zip_inside_a_cut_archive_is_not_taken_for_its_end(phone, tmp_path):
    path = write_zip(tmp_path / "a.zip", VERSION | {"filesystem/inner.zip": phone.read_bytes()})
    path.write_bytes(path.read_bytes()[:-100])
    assert "incomplete copy or acquisition" in refusal("info", path)


def test_a_damaged_directory_record_costs_only_its_member(mount, tmp_path):
    path = write_zip(tmp_path / "a.zip", VERSION | {f"filesystem/{n}": b"1" for n in "abc"})
    assert len(members_of(path)) == 4
    whole = bytearray(path.read_bytes())
    whole[whole.rindex(b"filesystem/b") - 46] = 0
    path.write_bytes(whole)
    assert sorted(files_under(mount(path))) == ["a", "c"]
    assert warnings(path)["damaged-index"] == 1


def test_a_directory_of_many_windows_gives_what_zipfile_does(tmp_path):
    names = [f"{number:02000}" for number in range(4500)]
    path = write_zip(tmp_path / "a.zip", {name: name[-3:].encode() for name in names}, "always64")
    with zipfile.ZipFile(path) as judge:
        expected = [
            (i.filename.encode(), i.extra, i.CRC, i.external_attr) for i in judge.infolist()
        ]
    with closing(Container(str(path), Options(), Progress())) as container:
        archive = ZipArchive(container.place.open(), container.place, container)
        assert [(m.name, m.extra, m.crc, m.attributes) for _, m in archive.members()] == expected
        assert [(*facts[:3], facts[4]) for facts in archive.facts()] == expected
