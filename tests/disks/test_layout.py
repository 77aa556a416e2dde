import json
import os
import struct

import pytest

import fsmount as library
from tests.support import disks, sweeps
from tests.support.commands import files_under, fsmount, info, stats
from tests.support.disks import MIB, acquired, put, tool
from tests.support.filesystems import iso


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
    put(path, offset, bytes(length))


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


def layout_of(disk):
    """The table's kind, each partition's offset and size, and the kinds of warning."""
    with sweeps.opened(sweeps.Medium(disk.read_bytes())) as container:
        [image] = container.images
        kinds = {kind.value for kind in container.doubts.tallies()} - {"no-file-system"}
        return image.partition_table, [(each.offset, each.size) for each in image.partitions], kinds


def by_sfdisk(disk):
    found = json.loads(tool("sfdisk", "--json", disk))["partitiontable"]["partitions"]
    return sorted((512 * p["start"], 512 * p["size"]) for p in found if p["type"] != "5")


@pytest.fixture
def gpt(tmp_path):
    disk = disks.blank(tmp_path / "disk", 8 * MIB)
    tool("sgdisk", "-n1:2048:+1M", "-n7:4096:+1M", "-n2:8192:+1M", disk)
    return disk


@pytest.mark.parametrize(
    "script",
    ["label:dos\n,1M\n,5M,5\n,1M\n,1M\n", "label:gpt\n6144,1M\n2048,1M\n", "label:sun\n0,4M\n"],
)
def test_tables_are_as_sfdisk_reads_them(tmp_path, script):
    disk = disks.blank(tmp_path / "disk", 24 * MIB)
    tool("sfdisk", disk, input=script.encode())
    assert layout_of(disk)[1:] == (by_sfdisk(disk), set())


def test_a_bsd_label_is_as_mmls_reads_it(tmp_path):
    disk, magic = disks.blank(tmp_path / "disk", MIB), struct.pack("<I", 0x82564557)
    put(disk, 512, magic.ljust(132, b"\0") + magic + struct.pack("<2xH8xII4xB3x", 1, 900, 16, 7))
    assert b"0000000016   0000000915   0000000900   4.2BSD (0x07)" in tool("mmls", disk)
    assert layout_of(disk) == ("BSD", [(16 * 512, 900 * 512)], set())


def test_a_hybrid_mbr_has_the_partitions_of_its_gpt(gpt):
    put(gpt, 446, struct.pack("<" + "B3xB3xII" * 2, 0x80, 0x0C, 2048, 2048, 0, 0xEE, 1, 2047))
    assert layout_of(gpt) == ("GPT", by_sfdisk(gpt), set())


@pytest.mark.parametrize("offset", [512 + 40, 512 + 80, 1024 + 32, 1024 + 128])
def test_a_gpt_that_fails_a_checksum_is_read_from_its_backup(gpt, offset):
    right = by_sfdisk(gpt)
    put(gpt, offset, b"\x01" * 4)
    assert layout_of(gpt) == ("GPT", right, {"damaged-table"})


def test_a_gpt_left_under_a_new_mbr_is_not_taken(gpt):
    put(gpt, 446, struct.pack("<B3xB3xII", 0, 0x83, 3000, 100))
    assert layout_of(gpt) == ("MBR", [(3000 * 512, 100 * 512)], set())


def test_logical_partitions_that_loop(tmp_path):
    disk = disks.blank(tmp_path / "disk", 8 * MIB)
    tool("sfdisk", disk, input=b"label:dos\n,5M,5\n,1M\n")
    right = by_sfdisk(disk)
    put(disk, MIB + 462, struct.pack("<B3xB3xII", 0, 5, 0, 100))
    assert layout_of(disk) == ("MBR", right, {"damaged-table"})


@pytest.mark.parametrize("table", ["dos", "gpt"])
@pytest.mark.parametrize("sweep", [sweeps.lose_each_page, sweeps.fail_for_a_moment])
def test_damage_to_a_table(tmp_path, table, sweep):
    (tmp_path / "files").mkdir()
    (tmp_path / "files/A").write_bytes(b"content")
    fat = disks.fat(tmp_path / "fat", tmp_path / "files", MIB)
    disks.partitioned(tmp_path / "disk", [fat] * (5 if table == "dos" else 2), table)
    sweep((tmp_path / "disk").read_bytes())


@pytest.mark.parametrize("table", [["-appended_part_as_gpt"], []], ids=["gpt", "mbr"])
def test_a_file_system_under_the_table_is_shown_too(tmp_path, sample_files, table):
    efi = disks.fat(tmp_path / "efi", sample_files, MIB)
    raw = iso(
        tmp_path / "disk", sample_files, ["-J", "-append_partition", "2", "0xef", efi, *table]
    )
    with library.open(raw, browse=True) as evidence:
        folders = [entry.path for entry in evidence.walk() if entry.path.endswith("/hello.txt")]
        assert folders == ["/p0/hello.txt" if table else "/p1/hello.txt", "/p2/hello.txt"]
        assert not [line for line in evidence.warnings if not line.startswith("renamed")]


def test_a_file_system_that_was_made_over_a_table_is_shown_too(gpt):
    for offset in (MIB, 2 * MIB):
        tool("mke2fs", "-qF", "-E", f"nodiscard,offset={offset}", gpt, "1M")
    tool("mkfs.fat", "-I", gpt)
    tool("mcopy", "-i", gpt, "-", "::LIVE.TXT", input=b"live")
    assert fsmount("cat", gpt, "p0/LIVE.TXT").out == "live"


def test_a_cut_image_with_no_table_is_warned_of(tmp_path, sample_files):
    os.truncate(disks.ext(tmp_path / "disk", sample_files), 6 * MIB)
    assert layout_of(tmp_path / "disk")[2] == {"missing-data"}
