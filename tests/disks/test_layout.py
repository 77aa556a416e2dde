import os

import pytest

from tests.support import disks
from tests.support.commands import files_under, fsmount, info, stats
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


def test_only_browse_loads_the_library(mount, tmp_path, sample_files):
    image = acquired(disks.fat(tmp_path / "disk", sample_files))

    def has_loaded(point):
        for name in ("info.json", "bodyfile", "records"):
            (point / ".fsmount" / name).read_bytes()
        with open(f"/proc/{stats(point)['pid']}/maps") as maps:
            return "pyfwnt" in maps.read()

    assert not has_loaded(mount(image))
    assert has_loaded(mount(image, "-o", "browse"))


def wipe(path, offset, length=512):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(bytes(length))


def test_a_lost_table_of_logical_partitions(tmp_path, sample_files):
    offsets = disks.partitioned(
        tmp_path / "disk", [disks.fat(tmp_path / "fat", sample_files, MIB)] * 4
    )
    wipe(tmp_path / "disk", offsets[3] - MIB)
    done = fsmount("bodyfile", acquired(tmp_path / "disk"), status=1)
    assert f"logical partitions at byte {offsets[3] - MIB} is missing or damaged" in done.err
    assert "/p3/hello.txt" in done.out


@pytest.mark.parametrize("sector", [1, 2], ids=["header", "entries"])
def test_a_damaged_gpt(tmp_path, sample_files, sector):
    disk = tmp_path / "disk"
    disks.partitioned(disk, [disks.fat(tmp_path / "fat", sample_files, MIB)] * 2, "gpt")
    wipe(disk, sector * 512)
    done = fsmount("bodyfile", acquired(disk), status=1)
    assert ("the backup at its end is used" in done.err, "/p2/hello.txt" in done.out) == (
        True,
        True,
    )
    wipe(disk, disk.stat().st_size - 512)
    assert "and so is the backup" in fsmount("bodyfile", acquired(disk), status=1).err


@pytest.mark.parametrize("table", ["dos", "gpt"])
def test_an_image_that_ends_in_its_first_partition(tmp_path, sample_files, table):
    fat = disks.fat(tmp_path / "fat", sample_files)
    offsets = disks.partitioned(tmp_path / "disk", [fat] * 2, table)
    os.truncate(tmp_path / "disk", 2 * MIB)
    described = info(acquired(tmp_path / "disk"))
    assert [partition["offset"] for partition in described["images"][0]["partitions"]] == offsets
    assert described["warnings"]["missing-data"]["count"] == 2
    assert "/p1/hello.txt" in fsmount("bodyfile", tmp_path / "disk.aff", status=1).out
