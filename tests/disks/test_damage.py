"""The rules of damage, on every file system that its own tools can make here."""

import re
from functools import cache

import pytest

from fsmount.errors import DamageError
from tests.support import aff, aff4, disks, sweeps
from tests.support.commands import body_lines, files_under, fsmount, unreadable_ranges
from tests.support.filesystems import MAKERS, small_folder
from tests.support.medium import unreliable

each_file_system = pytest.mark.parametrize("kind", MAKERS)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return small_folder(tmp_path_factory.mktemp("files"))


@pytest.fixture(scope="module")
def volume_of(root, folder, tmp_path_factory):
    return cache(
        lambda kind: MAKERS[kind](tmp_path_factory.mktemp(kind) / "disk", folder).read_bytes()
    )


@each_file_system
def test_losing_each_page(volume_of, kind):
    sweeps.lose_each_page(volume_of(kind))


@each_file_system
def test_cutting_it_short(volume_of, kind):
    sweeps.cut_short(volume_of(kind))


@each_file_system
def test_a_medium_that_fails_for_a_moment(volume_of, kind):
    sweeps.fail_for_a_moment(volume_of(kind), most=25)


@each_file_system
def test_wiping_each_block_of_metadata(volume_of, kind):
    data, spared = volume_of(kind), []
    # These folders have no `.`, so with their first block wiped they are sound, and empty.
    if kind in ("fat12", "fat32"):
        spared = [data.index(b"LABEL      \x08")]
    elif kind == "exfat":
        heap = 512 * int.from_bytes(data[88:92], "little")
        firsts = re.findall(rb"\x85...\x10\0.{26}\xc0.{19}(....)", data, re.DOTALL)
        spared = [heap + 4096 * (int.from_bytes(first, "little") - 2) for first in firsts]
    sweeps.wipe_each_block(
        data, {"exfat": 4096, "iso": 2048, "joliet": 2048}.get(kind, 512), spared
    )


@each_file_system
def test_damage_costs_exactly_the_bytes_that_lie_on_it(volume_of, folder, kind):
    data, right = volume_of(kind), (folder / "a/b/deep.bin").read_bytes()
    start = data.index(right[20_500:20_600])
    with sweeps.opened(sweeps.Medium(data, start, start + 100)) as container:
        stream = container.open(container.tree.lookup(b"p1/a/b/deep.bin"))
        with pytest.raises(DamageError) as damage:
            stream.read(0, stream.size)
        assert (damage.value.start, damage.value.end) == (20_500, 20_600)
        assert stream.read(0, 20_500) + stream.read(20_600, 9400) == right[:20_500] + right[20_600:]


def test_a_lost_last_block_is_an_error_and_has_no_hash(mount, tmp_path, folder):
    raw = disks.ext(tmp_path / "disk", folder, options=["-b", "4096"])
    block = int(disks.tool("debugfs", "-R", "bmap TOP.TXT 1", raw))
    segments = aff.segments_for(raw.read_bytes(), 4096)
    image = aff.write_segments(
        tmp_path / "d.aff", [s for s in segments if s[0] != b"page%d" % block]
    )
    right = (folder / "TOP.TXT").read_bytes()
    assert fsmount("cat", image, "p1/TOP.TXT", status=1).stdout == right[:4096]
    lines = body_lines(fsmount("bodyfile", "--md5", image, status=1).out)
    assert lines["/p1/TOP.TXT"][0] == "0" * 32 != lines["/p1/a/b/deep.bin"][0]
    assert unreadable_ranges(mount(image, "-o", "browse") / "p1/TOP.TXT", right) == [(4096, 6000)]


def test_a_mount_remembers_no_failure_of_the_medium(mount, tmp_path, sample_files):
    (tmp_path / "shelf").mkdir()
    for number in range(30):  # more than the mount looks into by itself
        (tmp_path / f"files/{number}").mkdir(parents=True)
    disks.tool("cp", "-r", sample_files, tmp_path / "files/9/last")
    disks.fat(tmp_path / "shelf/disk", tmp_path / "files", options=["-s", "64"])
    with unreliable(tmp_path / "shelf", tmp_path / "medium") as medium:
        point = mount(medium.path / "disk", "-o", "browse")
        with medium.failing():
            with pytest.raises(OSError, match="Input/output error"):
                list((point / "p1/9/last").iterdir())
            assert "may lack entries" in fsmount("bodyfile", point, status=1).err
        assert files_under(point / "p1/9/last") == files_under(sample_files)
        assert "noise.bin" in fsmount("bodyfile", point).out


def test_an_imagers_fill_is_no_files_content(tmp_path, folder):
    data = disks.ext(tmp_path / "disk", folder, disks.MIB, "ext2").read_bytes()
    start = data.index(b"top\n" * 200)
    writer = aff4.Aff4Writer()
    writer.stream(data)
    pieces = [(0, start, 0, aff4.STREAM), (start, 512, 0, f"{aff4.SCHEMA}UnreadableData")]
    writer.map(
        [*pieces, (start + 512, len(data) - start - 512, start + 512, aff4.STREAM)], len(data)
    )
    writer.image(aff4.MAP, aff4.IMAGE)
    image = writer.write(tmp_path / "disk.aff4")
    assert "the imager could not read it" in fsmount("cat", image, "p1/TOP.TXT", status=1).err
    assert b"UNREADABLEDATA" in fsmount("cat", image, "p1.raw").stdout
