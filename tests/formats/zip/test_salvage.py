import hashlib
import random
import shutil
import struct
import subprocess
import tracemalloc
import zipfile
import zlib
from contextlib import closing

import pytest

import fsmount
from fsmount.opening import open_container
from fsmount.options import Options
from fsmount.progress import Progress
from tests.support import commands
from tests.support.disks import MIB
from tests.support.library import entries
from tests.support.outcomes import outcome, readable, verified
from tests.support.samples import PASSWORD, WRITTEN_BY_OTHERS
from tests.support.zips import ZipWriter, directory_start, header_of, write_zip

NOISE = random.Random(1).randbytes(3 * MIB)
VERSION = {"version": b"CLBX-0.3.1"}


def cut(path, length=None):
    with open(path, "r+b") as file:
        file.truncate(directory_start(path) if length is None else length)
    return path


def descriptor(data, crc=None, form="<IQQ"):
    crc = zlib.crc32(data) if crc is None else crc
    return b"PK\7\x08" + struct.pack(form, crc, len(data), len(data))


@pytest.fixture
def awkward(tmp_path):
    """Members that mimic the ends of members."""
    inner = write_zip(tmp_path / "inner", {"filesystem1/inner": b"inner"}, "ufed").read_bytes()
    return VERSION | {
        "filesystem1/zip": inner,
        "filesystem1/empty": b"",
        "filesystem1/zeros": bytes(40),
        "filesystem1/wrong crc": b"data" + descriptor(b"data", crc=1) + inner,
        "filesystem1/last": b"last",
    }


def write_by_zipfile(path, members, method, streamed):
    class Pipe:
        def __init__(self, file):
            self.write, self.flush = file.write, file.flush

    with (
        open(path, "wb") as file,
        zipfile.ZipFile(Pipe(file) if streamed else file, "w", method) as z,
    ):
        for name, data in members.items():
            z.writestr(name, data)
    return path


WRITERS = {
    "ufed": lambda *given: write_zip(*given, "ufed"),
    "ufed-deflated": lambda *given: write_zip(*given, "ufed", deflate=True),
    "zipfile": lambda *given: write_by_zipfile(*given, 0, streamed=False),
    "zipfile-streamed": lambda *given: write_by_zipfile(*given, 0, streamed=True),
    "zipfile-deflated": lambda *given: write_by_zipfile(*given, 8, streamed=True),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_cut_at_any_byte_each_member_is_whole_or_an_error(tmp_path, awkward, writer):
    path = WRITERS[writer](tmp_path / "a.zip", awkward)
    names = list(awkward)[1:]
    starts = [header_of(path, name) for name in names]
    ends = [*starts[1:], directory_start(path)]
    for length in range(ends[-1] + 60, starts[0], -1):
        found, warnings = outcome(cut(path, length), salvage=True)
        named = [n for n, at in zip(names, starts, strict=True) if at + 30 + len(n) <= length]
        whole = [n for n, end in zip(names, ends, strict=True) if end <= length]
        assert sorted(found) == sorted(named), length
        assert {n: awkward[n] for n in whole}.items() <= readable(found).items() <= awkward.items()
        for name in found.keys() - readable(found).keys():
            assert name in warnings["truncated"]
        assert "salvaged" in warnings


@pytest.mark.parametrize("flags", ["-0", "-6", "-0 -fd", "-6 -fd", "-6 -fz"])
def test_what_info_zip_wrote(tmp_path, flags):
    files = {"filesystem1/a": NOISE, "filesystem1/b": b"", "filesystem1/c": b"text " * 999}
    (tmp_path / "filesystem1").mkdir()
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    subprocess.run(["zip", "-qr", *flags.split(), "a.zip", "filesystem1"], cwd=tmp_path, check=True)
    assert outcome(cut(tmp_path / "a.zip"), salvage=True)[0] == files


@pytest.mark.parametrize("shift", range(0, 36, 2))
def test_a_descriptor_across_the_edge_of_a_read(tmp_path, shift):
    files = {"filesystem1/a": NOISE[: MIB - 60 - shift], "filesystem1/b": b"b"}
    assert outcome(cut(write_zip(tmp_path / "a", files, "ufed")), salvage=True)[0] == files


def test_content_with_a_descriptor_that_fits_is_not_cut_short(tmp_path):
    files = {
        "filesystem1/a": b"data" + descriptor(b"data") + b"more" * 30,
        "filesystem1/b": descriptor(b"") + b"more" * 30,
    }
    assert outcome(cut(write_zip(tmp_path / "a", files, "ufed")), salvage=True)[0] == files


@pytest.mark.parametrize(
    "ending",
    [
        lambda data: descriptor(data, form="<III") + hashlib.sha256(data).digest(),
        lambda data: descriptor(data, form="<III") + hashlib.sha512(data).digest() + b"1234",
        lambda data: descriptor(data, form="<III")[4:],
        lambda data: descriptor(data)[4:],
        lambda data: descriptor(data) + bytes(5000) * bool(data == b"last"),
    ],
    ids=["sha256", "three-hashes", "unmarked", "unmarked-wide", "zeros-after"],
)
def test_other_ways_to_end_a_member(tmp_path, ending):
    files = {"filesystem1/a": b"first", "filesystem1/b": b"", "filesystem1/c": b"last"}
    with ZipWriter(tmp_path / "a", "pyaff4") as archive:
        for name, data in files.items():
            archive.add(name, data)
            archive.file.write(ending(data))
    assert outcome(cut(tmp_path / "a"), salvage=True)[0] == files


def test_a_header_whose_sizes_were_never_filled_in_is_no_empty_file(tmp_path):
    path = write_zip(tmp_path / "a", VERSION | {"filesystem1/a": b""})
    cut(path).write_bytes(path.read_bytes() + b"the start of its content")
    assert "breaks off" in outcome(path, salvage=True)[0]["filesystem1/a"]


@pytest.mark.parametrize("writer", WRITERS)
def test_a_copy_that_broke_off_and_is_zeros_from_there(tmp_path, writer):
    files = {"filesystem1/a": b"whole", "filesystem1/b": NOISE[:9000], "filesystem1/c": b"lost"}
    whole = WRITERS[writer](tmp_path / "a", files).read_bytes()
    (tmp_path / "a").write_bytes(whole[:5000].ljust(len(whole), b"\0"))
    found, warnings = outcome(tmp_path / "a", salvage=True)
    assert (len(found), readable(found)) == (2, {"filesystem1/a": b"whole"})
    assert "filesystem1/b" in warnings["truncated"]


def test_a_clbx_cut_after_its_metadata_keeps_its_records(phone, tmp_path):
    path = cut(shutil.copyfile(phone, tmp_path / "a.zip"))
    assert entries(path, salvage=True) == entries(phone)
    assert outcome(path, salvage=True)[0] == outcome(phone)[0]


def test_a_clbx_cut_before_its_metadata_shows_its_members_as_stored(tmp_path):
    files = {"filesystem1/a": b"1", "filesystem2/a": b"2"}
    path = cut(write_zip(tmp_path / "a", files, "ufed"))
    assert outcome(path, salvage=True)[0] == files
    assert {entry.state for entry in entries(path, salvage=True).values()} == {"no-record"}


def test_what_is_left_of_the_directory_gives_modes(tmp_path):
    with ZipWriter(tmp_path / "a", "ufed") as archive:
        for name in "ab":
            archive.add(f"filesystem1/{name}", b"target", mode=0o120777)
    found = entries(cut(tmp_path / "a", header_of(tmp_path / "a", "/b", True)), salvage=True)
    assert [found[f"/filesystem1/{name}"].is_symlink() for name in "ab"] == [True, False]


def test_the_commands_say_so(phone, tmp_path):
    path = cut(shutil.copyfile(phone, tmp_path / "a.zip"))
    assert "-o salvage" in commands.refusal("info", path)
    assert "salvaged" in commands.fsmount("bodyfile", "-o", "salvage", path, status=1).err
    assert verified(path, salvage=True)["verdict"] == "failed"


def test_on_a_sound_archive_it_changes_nothing(phone):
    assert outcome(phone, salvage=True) == outcome(phone)
    assert verified(phone, salvage=True) == verified(phone)


def test_it_reads_the_archive_once_in_bounded_memory_and_shows_progress(tmp_path):
    class Watcher(Progress):
        def begin(self, label, total, *, in_bytes=True):
            stages.append([label, total, 0])

        def advance(self, amount):
            stages[-1][2] += amount

    def bytes_read():
        with open("/proc/thread-self/io") as file:
            return int(file.readline().split()[1])

    path = cut(write_zip(tmp_path / "a", {"filesystem1/a": NOISE * 15, "b": NOISE}, "ufed"))
    stages, size, before = [], path.stat().st_size, bytes_read()
    tracemalloc.start()
    with closing(open_container([str(path)], Options(salvage=True), Watcher())):
        peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert size <= bytes_read() - before < size + MIB
    assert peak < 12 * MIB
    assert stages[0] == ["Salvaging a", size, size]


def test_a_bad_sector_costs_only_the_member_that_it_is_in(tmp_path, medium):
    files = {"filesystem1/a": NOISE[:200_000], "filesystem1/b": NOISE[:200_000]}
    cut(write_zip(tmp_path / "a", files, "ufed"))
    medium.fail(100_000, 100_512)
    found, _ = outcome(medium.path / "a", salvage=True)
    assert "Input/output error" in found.pop("filesystem1/a")
    assert found == {"filesystem1/b": NOISE[:200_000]}


def shown(path, **options):
    """Each entry, with its first and last mebibytes: one of the images is exabytes long."""
    found = {}
    with fsmount.open(path, password=PASSWORD, **options) as evidence:
        for entry in evidence.walk():
            found[entry.path] = [entry]
            for offset in {0, max(0, entry.size - 8 * MIB)} if entry.is_file() else ():
                file = evidence.open(entry.path)
                file.seek(offset)
                found[entry.path].append(zlib.crc32(file.read(8 * MIB)))
        return found, {line.partition(":")[0] for line in evidence.warnings}


def check_each_zip_in(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy", copy_function=shutil.copyfile)
    paths = [path for path in copy.rglob("*") if path.is_file() and zipfile.is_zipfile(path)]
    expected = {path: shown(path) for path in paths}
    assert len([cut(path) for path in paths]) >= 10
    for path, (files, warnings) in expected.items():
        assert shown(path, salvage=True) == (files, warnings | {"salvaged"}), path


def test_what_pyaff4_and_c_aff4_wrote(tmp_path):
    check_each_zip_in(WRITTEN_BY_OTHERS, tmp_path)


def test_what_evimetry_wrote(corpus, tmp_path):
    check_each_zip_in(corpus, tmp_path)
