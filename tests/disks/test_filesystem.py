"""File systems that their own tools made, compared with what went into them."""

import os
import re
import shutil

import pytest

from tests.support import aff, disks
from tests.support.commands import body_lines, files_under, fsmount, info, unreadable_ranges
from tests.support.disks import MIB, MTIME, acquired, tool

ZONES = ["UTC0", "XXX-9", "XXX3:30"]


def assert_agrees(folder, source):
    for path in source.rglob("*"):
        shown = folder / path.relative_to(source)
        assert shown.stat().st_mtime == MTIME, path
        assert shown.is_dir() if path.is_dir() else shown.read_bytes() == path.read_bytes()
    assert {n for n in files_under(folder) if not n.startswith("$")} == set(files_under(source))


@pytest.mark.parametrize("kind", ["ext2", "ext3", "ext4"])
def test_ext(mount, tmp_path, sample_files, kind):
    image = acquired(disks.ext(tmp_path / "disk", sample_files, kind=kind))
    assert_agrees(mount(image, "-o", "browse") / "p1", sample_files)
    assert info(image)["images"][0]["partitions"][0]["file_system"] == kind


@pytest.mark.parametrize(("bits", "size"), [("12", 2 * MIB), ("16", 16 * MIB), ("32", 40 * MIB)])
def test_fat_in_any_time_zone(mount, tmp_path, sample_files, bits, size):
    image = acquired(disks.fat(tmp_path / "disk", sample_files, size, options=["-F", bits]))
    assert_agrees(mount(image, "-o", "browse", env={"TZ": "XXX-9"}) / "p1", sample_files)
    east, west = (fsmount("bodyfile", image, env={"TZ": zone}).out for zone in ("XXX-9", "YYY5ZZZ"))
    assert east == west
    fields = body_lines(east)["/p1/hello.txt"]
    assert fields[3:7] + fields[8:10] == ["-rwxrwxrwx", "", "", "6", f"{MTIME}.00", "0"]


def test_a_short_name_outside_ascii_is_decoded_and_warned_of(tmp_path, sample_files):
    done = fsmount("bodyfile", acquired(disks.fat(tmp_path / "disk", sample_files)))
    assert "/p1/Docs/café.txt has only a short name, in an unknown code page" in done.err


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize("make", [disks.ntfs, disks.exfat])
def test_ntfs_and_exfat_from_any_time_zone(root, mount, tmp_path, sample_files, make, zone):
    with make(tmp_path / "disk", zone=zone) as volume:
        tool("cp", "-r", "--preserve=timestamps", f"{sample_files}/.", volume)
    assert_agrees(mount(acquired(tmp_path / "disk"), "-o", "browse") / "p1", sample_files)


@pytest.mark.parametrize("zone", ZONES)
def test_iso_9660_from_any_time_zone(mount, tmp_path, sample_files, zone):
    local = ["--", "-compliance", "always_gmt_off"]
    tool(
        "xorriso",
        "-as",
        "mkisofs",
        "-J",
        "--norock",
        "-o",
        tmp_path / "disk",
        sample_files,
        *local,
        env={"TZ": zone},
    )
    point = mount(acquired(tmp_path / "disk"), "-o", "browse", env={"TZ": "YYY5"})
    assert files_under(point / "p1") == files_under(sample_files)
    lines = body_lines(fsmount("bodyfile", point / "p1/Docs").out).values()
    assert {(fields[3][1:], fields[10]) for fields in lines} == {("r-xr-xr-x", str(MTIME))}


def test_hfs_plus(mount, tmp_path, sample_files):
    tool("xorriso", "-as", "mkisofs", "-hfsplus", "-o", tmp_path / "disk", sample_files)
    image = acquired(tmp_path / "disk")
    [name] = [
        p["name"] for p in info(image)["images"][0]["partitions"] if p["file_system"] == "HFS+"
    ]
    found = files_under(mount(image, "-o", "browse") / name)
    assert found["Docs/cafe\u0301.txt"] == b"accents"
    assert found["Docs/deep/er/noise.bin"] == files_under(sample_files)["Docs/deep/er/noise.bin"]


@pytest.fixture
def folder(sample_files, tmp_path):
    return shutil.copytree(sample_files, tmp_path / "files")


def debugfs(image, *requests):
    return tool("debugfs", "-w", "-f", "-", image, input="\n".join(requests).encode()).decode()


def test_what_ext4_records(mount, tmp_path, folder):
    (folder / "short").symlink_to("hello.txt")
    (folder / "long").symlink_to("x" * 200)
    (folder / os.fsdecode(b"latin\xe9")).write_bytes(b"1")
    os.link(folder / "hello.txt", folder / "again")
    os.mkfifo(folder / "pipe")
    with open(folder / "sparse", "wb") as file:
        file.seek(MIB)
        file.write(b"between two holes")
        file.truncate(2 * MIB)
    raw = disks.ext(tmp_path / "disk", folder, options=["-I", "256"])
    fields = {"mode": "0104751", "uid": "70000", "gid": "8", "mtime_extra": str(123456789 << 2)}
    debugfs(raw, *(f"set_inode_field hello.txt {name} {value}" for name, value in fields.items()))
    point = mount(acquired(raw), "-o", "browse") / "p1"
    status = (point / "hello.txt").stat()
    assert (status.st_mode, status.st_uid, status.st_gid) == (0o104751, 70000, 8)
    assert (status.st_mtime_ns, status.st_nlink) == (MTIME * 10**9 + 123456789, 2)
    assert (point / "again").samefile(point / "hello.txt")
    assert [os.readlink(point / name) for name in ("short", "long")] == ["hello.txt", "x" * 200]
    assert (point / "pipe").is_fifo()
    assert files_under(point) == files_under(folder)


def test_a_folder_that_loops_costs_only_itself(mount, tmp_path, sample_files):
    raw = disks.ext(tmp_path / "disk", sample_files)
    debugfs(raw, "ln Docs Docs/deep/loop")
    point = mount(acquired(raw), "-o", "browse")
    assert files_under(point / "p1") == files_under(sample_files)
    assert "/p1/Docs/deep/loop loops" in fsmount("bodyfile", point, status=1).err


def without_block(raw, path):
    """An AFF that lacks the first block of the file or folder at `path`."""
    block = int(debugfs(raw, f"blocks {path}").splitlines()[-1].split()[0])
    segments = aff.segments_for(raw.read_bytes(), 4096)
    kept = [segment for segment in segments if segment[0] != b"page%d" % block]
    return aff.write_segments(raw.with_suffix(".aff"), kept)


def test_a_damaged_folder_costs_only_itself(mount, tmp_path, sample_files):
    raw = disks.ext(tmp_path / "disk", sample_files, options=["-b", "4096"])
    point = mount(without_block(raw, "Docs/deep"), "-o", "browse")
    expected = {n: d for n, d in files_under(sample_files).items() if "deep" not in n}
    assert files_under(point / "p1") == expected
    assert "may lack entries" in fsmount("bodyfile", point, status=1).err
    assert "/p1/Docs/deep may lack entries" in fsmount("info", point).out


def test_damage_under_a_file_costs_only_its_block(mount, tmp_path, sample_files):
    name = "Docs/deep/er/noise.bin"
    raw = disks.ext(tmp_path / "disk", sample_files, options=["-b", "4096"])
    point = mount(without_block(raw, name), "-o", "browse")
    assert unreadable_ranges(point / "p1" / name, (sample_files / name).read_bytes()) == [(0, 4096)]


def test_deleted_entries_are_marked_as_fls_marks_them(mount, tmp_path, sample_files):
    raw = disks.fat(tmp_path / "disk", sample_files)
    tool("mdel", "-i", raw, "::Docs/A long name, with spaces.txt")
    tool("mdeltree", "-i", raw, "::Docs/deep")
    image = acquired(raw)
    point = mount(image, "-o", "browse")

    def deleted(text):
        return {n: (f[2], f[6]) for n, f in body_lines(text).items() if re.search(r"\(deleted", n)}

    ours = deleted(fsmount("bodyfile", "--deleted", image).out)
    theirs = deleted(tool("fls", "-r", "-m", "/p1", raw).decode())
    assert {n: f[0] for n, f in ours.items()} == {n: f[0] for n, f in theirs.items()}
    assert ours["/p1/Docs/A long name, with spaces.txt (deleted)"][1] == "25000"
    assert deleted(fsmount("bodyfile", "--deleted", point).out) == ours
    assert not deleted(fsmount("bodyfile", image).out)
    assert os.listdir(point / "p1/Docs") == ["café.txt"]


@pytest.mark.parametrize("features", ["64bit", "^64bit", "inline_data"])
def test_ext4_times_in_every_epoch(tmp_path, folder, features):
    for number in range(150):  # to reach a later group
        (folder / f"a{number}").touch()
    options = ["-I", "256", "-b", "1024", "-g", "1024", "-N", "256", "-O", features]
    raw = disks.ext(tmp_path / "disk", folder, options=options)
    times = {"atime": -315619200, "mtime": 2219788800, "ctime": 4499971200, "crtime": 13569465600}
    debugfs(raw, *(f"set_inode_field hello.txt {name} @{time}" for name, time in times.items()))
    done = fsmount("bodyfile", acquired(raw))
    assert body_lines(done.out)["/p1/hello.txt"][7:] == [f"{t}.000000000" for t in times.values()]
    assert done.err == ""


def test_an_ext_inode_too_small_for_an_epoch(tmp_path, folder):
    os.utime(folder / "hello.txt", (0, -315619200))
    image = acquired(disks.ext(tmp_path / "disk", folder, kind="ext2", options=["-I", "128"]))
    assert body_lines(fsmount("bodyfile", image).out)["/p1/hello.txt"][8] == "-315619200"


def test_fat_times_after_2037_and_impossible_ones(tmp_path, folder):
    os.utime(folder / "hello.txt", (0, 4_300_000_000))
    raw = disks.fat(tmp_path / "disk", folder)
    whole = bytearray(raw.read_bytes())
    whole[whole.index(b"EMPTY   ") + 24] = 0  # the day of its modification
    raw.write_bytes(whole)
    done = fsmount("bodyfile", acquired(raw))
    lines = body_lines(done.out)
    assert (lines["/p1/hello.txt"][8], lines["/p1/empty"][8]) == ("4300000000.00", "0")
    assert "/p1/empty has an impossible time" in done.err


def test_a_wiped_ext_folder_is_not_taken_for_empty(tmp_path, sample_files):
    raw = disks.ext(tmp_path / "disk", sample_files)
    debugfs(raw, "zap_block -f Docs/deep 0")
    assert "/p1/Docs/deep may lack entries" in fsmount("bodyfile", acquired(raw), status=1).err


def test_a_journal_to_replay_is_warned_of(tmp_path, sample_files):
    debugfs(disks.ext(tmp_path / "ext", sample_files), "feature needs_recovery")
    assert "journal that is not replayed" in fsmount("bodyfile", acquired(tmp_path / "ext")).err
