import os

import pytest

from tests.support import disks
from tests.support.commands import files_under, fsmount, info, stats, warnings
from tests.support.disks import MIB, acquired, tool


@pytest.mark.parametrize("table", ["dos", "gpt"])
@pytest.mark.parametrize("sector_size", [512, 4096])
def test_tables_and_sector_sizes(mount, tmp_path, sample_files, table, sector_size):
    ext = disks.ext(tmp_path / "ext", sample_files, options=["-b", "4096"])
    fat = disks.fat(tmp_path / "fat", sample_files, 2 * MIB, sector_size)
    volumes = [ext, fat, fat, fat, ext]
    offsets = disks.partitioned(tmp_path / "disk", volumes, table, sector_size)
    image = acquired(tmp_path / "disk")
    point = mount(image, "-o", "browse")
    for number, volume in enumerate(volumes, 1):
        assert (point / f"p{number}.raw").read_bytes() == volume.read_bytes()
        assert files_under(point / f"p{number}") == files_under(sample_files)
    assert len(os.listdir(point)) == 11
    [described] = info(image)["images"]
    assert described["partition_table"] == {"dos": "MBR", "gpt": "GPT"}[table]
    assert [partition["offset"] for partition in described["partitions"]] == offsets
    assert f"p5  at byte {offsets[4]}" in fsmount("info", image).out


@pytest.mark.parametrize("make", [disks.ext, disks.fat])
def test_no_table(mount, tmp_path, sample_files, make):
    point = mount(acquired(make(tmp_path / "disk", sample_files)), "-o", "browse")
    assert sorted(os.listdir(point)) == ["disk.aff.raw", "p1", "p1.raw"]
    assert files_under(point / "p1") == files_under(sample_files)


def test_a_partition_that_cannot_be_opened_keeps_its_raw_file(mount, tmp_path, sample_files):
    luks = tmp_path / "luks"
    secret = ["--object", "secret,id=s,data=x", "-o", "key-secret=s,iter-time=10"]
    tool("qemu-img", "create", "-q", "-f", "luks", *secret, luks, "1M")
    disks.partitioned(tmp_path / "disk", [luks, disks.fat(tmp_path / "fat", sample_files)])
    image = acquired(tmp_path / "disk")
    point = mount(image, "-o", "browse")
    assert sorted(os.listdir(point)) == ["disk.aff.raw", "p1.raw", "p2", "p2.raw"]
    assert (point / "p1.raw").read_bytes() == luks.read_bytes()
    assert "p1 holds LUKS" in fsmount("bodyfile", image).err


def test_a_partition_past_the_end_of_the_image(tmp_path, sample_files):
    disks.partitioned(tmp_path / "disk", [disks.fat(tmp_path / "fat", sample_files)])
    os.truncate(tmp_path / "disk", 5 * MIB)
    assert warnings(acquired(tmp_path / "disk"), "-o", "browse") == {"missing-data": 1}


def test_only_browse_loads_the_library(mount, tmp_path, sample_files):
    image = acquired(disks.fat(tmp_path / "disk", sample_files))

    def has_loaded(point):
        for name in ("info.json", "bodyfile", "records"):
            (point / ".fsmount" / name).read_bytes()
        with open(f"/proc/{stats(point)['pid']}/maps") as maps:
            return "pytsk3" in maps.read()

    assert not has_loaded(mount(image))
    assert has_loaded(mount(image, "-o", "browse"))
