import os
import random
import re
import stat
import struct
from itertools import starmap
from pathlib import Path

import pytest

import fsmount as library
from tests.support import disks
from tests.support.commands import body_lines, files_under, fsmount, info, xattrs
from tests.support.disks import MIB, MTIME, acquired, debugfs, put, swap, tool
from tests.support.filesystems import (
    assert_agrees,
    browsed,
    deleted_lines,
)


@pytest.mark.parametrize("kind", ["ext2", "ext3", "ext4"])
def test_ext(mount, tmp_path, sample_files, kind):
    image = acquired(disks.ext(tmp_path / "disk", sample_files, kind=kind))
    assert_agrees(mount(image, "-o", "browse") / "p1", sample_files)
    assert info(image)["images"][0]["partitions"][0]["file_system"] == kind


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


def test_a_wiped_ext_folder_is_not_taken_for_empty(tmp_path, sample_files):
    raw = disks.ext(tmp_path / "disk", sample_files)
    debugfs(raw, "zap_block -f Docs/deep 0")
    assert "/p1/Docs/deep may lack entries" in fsmount("bodyfile", acquired(raw), status=1).err


def test_a_journal_to_replay_is_warned_of(tmp_path, sample_files):
    debugfs(disks.ext(tmp_path / "ext", sample_files), "feature needs_recovery")
    assert "journal that is not replayed" in fsmount("bodyfile", acquired(tmp_path / "ext")).err


def fill(root):
    """All that the kernel can put on an ext file system."""
    noise = random.Random(4)
    for number in range(400):
        (root / f"d{number % 3}").mkdir(exist_ok=True)
        (root / f"d{number % 3}/a longer name {number}").write_bytes(noise.randbytes(number % 200))
    (root / "few").mkdir()
    for name in ("one", "two", "three", "four", "five", "six", "seven"):
        (root / "few" / name).touch()
    with open(root / "pieces", "wb") as file:
        for number in range(400):
            file.seek(number * 9000)
            file.write(noise.randbytes(100))
    (root / "grown").write_bytes(b"small")
    os.truncate(root / "grown", 100)
    (root / "control").symlink_to("a\x01b")
    (root / "long").symlink_to("x" * 300)
    os.link(root / "grown", root / "again")
    os.mknod(root / "narrow", stat.S_IFCHR | 0o600, os.makedev(4, 64))
    os.mknod(root / "wide", stat.S_IFBLK | 0o600, os.makedev(259, 70_000))
    os.chown(root / "pieces", 100_000, 200_000)
    os.setxattr(root / "pieces", "user.small", b"in the inode")
    os.setxattr(root / "pieces", "user.large", b"in a block " * 60)
    os.setxattr(root / "few", "trusted.kind", b"")


def as_the_kernel_sees(root):
    seen = {}
    # Not rglob, which in Python 3.10 fails at a link whose target is too long to follow.
    below = ((parent, name) for parent, folders, files in os.walk(root) for name in folders + files)
    for path in starmap(Path, below):
        status = path.lstat()
        content = os.readlink(path) if path.is_symlink() else path.is_file() and path.read_bytes()
        own = {} if path.is_symlink() else xattrs(path)
        own = {n.removeprefix("user."): v for n, v in own.items() if "fsmount" not in n}
        numbers = status.st_ino, status.st_mode, status.st_nlink, status.st_uid, status.st_gid
        times = status.st_atime_ns, status.st_mtime_ns, status.st_ctime_ns
        seen[path.relative_to(root)] = (
            numbers,
            status.st_size,
            status.st_rdev,
            times,
            own,
            content,
        )
    return seen


@pytest.mark.parametrize(
    "options",
    [
        "-t ext2 -b 1024 -I 128 -O ^filetype",
        "-t ext3 -b 4096",
        "-t ext4 -b 1024 -O inline_data,ea_inode",
        "-t ext4 -b 1024 -g 256 -O meta_bg,^resize_inode",
        "-t ext4 -b 1024 -C 4096 -O bigalloc",
        "-t ext4 -b 1024 -C 2048 -g 256 -O bigalloc,meta_bg,^resize_inode,^sparse_super",
    ],
)
def test_all_is_as_the_kernel_sees_it(root, mount, tmp_path, options):
    raw, theirs = disks.blank(tmp_path / "disk", 16 * MIB), tmp_path / "kernel"
    tool("mke2fs", "-q", "-N", "512", *options.split(), raw)
    with disks.kernel_mount(raw, theirs, "rw"):
        fill(theirs)
        if "ea_inode" in options:
            os.setxattr(theirs / "d0", "user.huge", b"in an inode of its own" * 900)
    with disks.kernel_mount(raw, theirs, "ro"):
        right = as_the_kernel_sees(theirs)
    point = mount(raw, "-o", "browse")
    assert as_the_kernel_sees(point / "p1") == right
    assert not info(point)["warnings"]


def test_holes_are_holes_past_a_triple_indirect_block(mount, tmp_path, folder):
    with open(folder / "log", "wb") as file:
        file.seek(4200 * MIB)
        file.write(b"x\n")
    raw = disks.ext(tmp_path / "disk", folder, kind="ext3", options=["-b", "1024"])
    with open(mount(raw, "-o", "browse") / "p1/log", "rb") as file:
        assert os.lseek(file.fileno(), 0, os.SEEK_DATA) == 4200 * MIB
        assert os.lseek(file.fileno(), 0, os.SEEK_HOLE) == 0
        assert os.pread(file.fileno(), 9, 4200 * MIB - 2) == b"\0\0x\n"
        assert os.fstat(file.fileno()).st_blocks < 100


def test_an_unwritten_extent_is_zeros_whatever_lies_there(tmp_path, folder):
    raw = disks.ext(tmp_path / "disk", folder, options=["-b", "1024"])
    debugfs(raw, "fallocate empty 0 9", "set_inode_field empty size 10240")
    put(raw, 1024 * int(debugfs(raw, "bmap empty 0").splitlines()[-1].split()[0]), b"stale")
    assert browsed(raw).contents["empty"] == bytes(10240)


def test_what_is_encrypted_is_not_passed_off_as_plain(tmp_path, folder):
    raw = disks.ext(tmp_path / "disk", folder)
    debugfs(raw, "set_inode_field hello.txt flags 0x80800", "set_inode_field Docs flags 0x80800")
    found = browsed(raw)
    assert "encrypted" in str(found.contents["hello.txt"])
    assert "/p1/hello.txt cannot be read" in found.warnings
    assert "/p1/Docs is encrypted, so the names in it are ciphertext" in found.warnings


def test_a_wiped_bitmap_costs_nothing(tmp_path, sample_files):
    raw = disks.ext(tmp_path / "disk", sample_files, options=["-b", "1024"])
    put(raw, 1024 * int(re.search(r"inode bitmap at (\d+)", debugfs(raw, "stats"))[1]), bytes(1024))
    assert browsed(raw)[1:] == (files_under(sample_files), "")


def test_a_wiped_indirect_block_is_no_hole(tmp_path, sample_files):
    raw, name = disks.ext(tmp_path / "disk", sample_files, kind="ext2"), "Docs/deep/er/noise.bin"
    put(raw, 1024 * int(re.search(r"\(IND\):(\d+)", debugfs(raw, f"stat {name}"))[1]), bytes(1024))
    damage = browsed(raw).contents[name]
    assert (damage.start, damage.end) == (12 * 1024, (12 + 256) * 1024)


def test_copies_of_the_superblock_and_descriptors_serve(tmp_path, sample_files):
    raw = disks.ext(tmp_path / "disk", sample_files, 16 * MIB, options=["-b", "1024"])
    put(raw, 0, bytes(4096))
    found = browsed(raw)
    assert found.contents == files_under(sample_files)
    assert found.warnings.startswith("backup-used: p1 has lost its header")


@pytest.mark.parametrize(
    ("kind", "change", "error"),
    [
        ("ext2", "block[0] 4000000", "outside the volume"),
        ("ext2", "size 0x7000000000000000", "more than the file system allows"),
        ("ext4", "block[1] 0x00FF0004", "depth of an index tree"),
        ("ext4", "block[0] 0xFFFFF30A", "tree of extents is corrupt"),
    ],
)
def test_a_field_that_lies_costs_only_its_file(tmp_path, sample_files, kind, change, error):
    raw = disks.ext(tmp_path / "disk", sample_files, kind=kind)
    debugfs(raw, f"set_inode_field hello.txt {change}")
    with library.open(raw, browse=True) as evidence:
        with pytest.raises(library.DamageError, match=error):
            evidence.open("p1/hello.txt").read(6)
        assert evidence.open("p1/Docs/café.txt").read() == b"accents"


def test_indirect_blocks_that_loop(tmp_path, folder):
    raw = disks.ext(tmp_path / "disk", folder, kind="ext2", options=["-b", "1024"])
    put(raw, 8000 * 1024, struct.pack("<I", 8000) * 256)
    debugfs(raw, "set_inode_field empty block[TIND] 8000", "set_inode_field empty size 0x100000000")
    with library.open(raw, browse=True) as evidence, evidence.open("p1/empty") as file:
        file.seek(1 << 30)
        with pytest.raises(library.DamageError, match="loops"):
            file.read(1)


def test_deleted_names_and_orphans_are_those_of_fls(tmp_path, sample_files):
    raw = disks.ext(tmp_path / "disk", sample_files)
    debugfs(raw, "rm hello.txt", "rm Docs/deep/er/noise.bin", "rmdir Docs/deep/er", "unlink empty")
    debugfs(raw, "rm Docs/café.txt")
    swap(raw, b"\x09\x01caf\xc3\xa9", bytes(7))
    ours = deleted_lines(fsmount("bodyfile", "--deleted", raw).out)
    assert ours == deleted_lines(tool("fls", "-r", "-m", "/p1", raw).decode())
    assert {"/p1/empty (deleted-realloc)", "/p1/Docs/deep/er/noise.bin (deleted)"} < ours.keys()
    assert any("OrphanFile" in name for name in ours)


def test_a_map_that_has_lost_its_extents_is_no_hole(tmp_path, sample_files):
    raw = disks.ext(tmp_path / "disk", sample_files, options=["-O", "ea_inode"])
    debugfs(raw, "set_inode_field hello.txt block[0] 0xF30A")
    assert "does not say where" in str(browsed(raw).contents["hello.txt"])


def test_a_link_whose_block_is_wiped(tmp_path, folder):
    (folder / "link").symlink_to("x" * 100)
    raw = disks.ext(tmp_path / "disk", folder)
    swap(raw, b"x" * 100, bytes(100))
    assert "/p1/link is a link whose target is wiped" in fsmount("bodyfile", raw, status=1).err
