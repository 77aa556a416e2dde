import os
import stat
import struct

import pytest

from tests.support.commands import body_lines, files_under, fsmount, info
from tests.support.disks import MTIME, acquired, put, swap, tool
from tests.support.filesystems import (
    ZONES,
    browsed,
    iso,
    small_folder,
)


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


@pytest.mark.parametrize("writer", ["xorriso", "genisoimage"])
def test_rock_ridge_is_as_the_files_were(root, mount, tmp_path, folder, writer):
    deep = folder.joinpath(*"123456789")
    deep.mkdir(parents=True)
    (deep / ("Long " * 45)).write_bytes(b"deep")
    links = {
        "plain": "hello.txt",
        "absolute": "/etc/../x/./y",
        "root": "/",
        "long": "abc/" * (90 if writer == "xorriso" else 15) + "z",
    }
    for name, target in links.items():
        (folder / name).symlink_to(target)
    os.mknod(folder / "device", stat.S_IFCHR | 0o600, os.makedev(4, 64))
    os.chown(folder / "hello.txt", 70_000, 8)
    (folder / "hello.txt").chmod(0o4751)
    program = (
        ["xorriso", "-as", "mkisofs", "-rr_reloc_dir", "rr_moved"]
        if writer == "xorriso"
        else [writer]
    )
    tool(*program, "-R", "-o", tmp_path / "disk", folder)
    assert b"RE\x04\x01" in (tmp_path / "disk").read_bytes()

    def facts(top):
        found = {path.relative_to(top): path.lstat() for path in top.rglob("*")}
        return {
            str(name): (
                s.st_mode,
                s.st_uid,
                s.st_gid,
                s.st_rdev,
                int(s.st_mtime),
            )
            for name, s in found.items()
            if name.name != "rr_moved"
        }

    point = mount(tmp_path / "disk", "-o", "browse")
    assert facts(point / "p1") == facts(folder)
    assert files_under(point / "p1") == files_under(folder)
    assert {name: os.readlink(point / "p1" / name) for name in links} == links
    assert not info(point)["warnings"]


@pytest.mark.parametrize("options", [["-J", "-R"], ["-J", "--norock"], ["--norock"]])
def test_inode_numbers_are_those_of_fls(tmp_path, options):
    raw = iso(tmp_path / "disk", small_folder(tmp_path / "files"), options)
    theirs = body_lines(tool("fls", "-r", "-u", "-m", "/p1", raw).decode())
    ours = {f"/p1/{name}": str(entry.inode) for name, entry in browsed(raw).entries.items() if name}
    assert ours == {name: fields[2] for name, fields in theirs.items() if "$Orphan" not in name}


def test_a_link_that_its_writer_cut_short_is_an_error(tmp_path, folder):
    (folder / "long").symlink_to("abc/" * 90)
    tool("genisoimage", "-R", "-o", tmp_path / "disk", folder)  # it lets a length overflow
    found = browsed(tmp_path / "disk")
    assert "its target is lost" in str(found.contents["long"])
    assert "cut short" in found.warnings


def test_zisofs(tmp_path, folder):
    data = b"text " * 20_000 + bytes(100_000) + b"more " * 9000
    (folder / "packed").write_bytes(data)
    raw = tmp_path / "disk"
    tool("xorriso", "-outdev", raw, "-map", folder, "/", "-set_filter_r", "--zisofs", "/", "--")
    assert browsed(raw)[1:] == (files_under(folder), "")
    whole = raw.read_bytes()
    header = whole.index(b"\x37\xe4\x53\x96\xc9\xdb\xd6\x07" + struct.pack("<I", len(data)))
    put(raw, header + struct.unpack_from("<I", whole, header + 20)[0] + 9, b"spoilt")
    damage = browsed(raw).contents["packed"]
    assert (damage.start, damage.end) == (32768, 65536)


def test_a_file_in_several_extents_is_one(tmp_path):
    (tmp_path / "files").mkdir()
    for name, data in {"PART1": b"a" * 2048, "PART2": b"b" * 4096, "PART3": b"c", "Z": b""}.items():
        (tmp_path / "files" / name).write_bytes(data)
    raw = iso(tmp_path / "disk", tmp_path / "files", ["--norock"])
    for name in (b"PART1", b"PART2"):
        put(raw, raw.read_bytes().index(name + b".;1") - 8, b"\x80")
    swap(raw, b"PART2.;1", b"PART1.;1")
    assert "its last extent is lost" in str(browsed(raw).contents["PART1"])
    swap(raw, b"PART3.;1", b"PART1.;1")
    assert browsed(raw)[1:] == ({"PART1": b"a" * 2048 + b"b" * 4096 + b"c", "Z": b""}, "")


def test_a_file_that_is_hidden_from_joliet_is_an_orphan(tmp_path, sample_files):
    raw = iso(tmp_path / "disk", sample_files, ["-J", "--norock", "-hide-joliet", "hello.txt"])
    assert "/p1/$OrphanFiles/HELLO.TXT (deleted)" in fsmount("bodyfile", "--deleted", raw).out


def test_a_continuation_that_loops(tmp_path, folder):
    (folder / ("x" * 250)).touch()
    raw = iso(tmp_path / "disk", folder, ["-R"])
    whole = raw.read_bytes()
    at = whole.rindex(b"CE\x1c\x01")
    put(raw, at + 4, struct.pack("<I4xI4xI", at // 2048, at % 2048, 28))
    assert "goes on without end" in browsed(raw).warnings


def test_rock_ridge_that_only_an_extension_record_announces(tmp_path, folder):
    (folder / "link").symlink_to("/etc")
    tool("makefs", "-t", "cd9660", "-o", "rockridge", tmp_path / "disk", folder)
    assert browsed(tmp_path / "disk").contents == files_under(folder) | {"link": "/etc"}


def test_a_udf_side_is_warned_of(tmp_path, sample_files):
    tool("genisoimage", "-udf", "-o", tmp_path / "disk", sample_files)
    assert "also has a UDF file system" in browsed(tmp_path / "disk").warnings
