import hashlib
import os
import stat
import subprocess

import pytest

import fsmount
from tests.support import commands, phones
from tests.support.findings import described
from tests.support.library import entries, read_files
from tests.support.phones import TIMES, GrayKeyWriter, graykey, inode, times
from tests.support.zips import directory_start, members_of

MODIFY, ACCESS, CHANGE, BIRTH = TIMES


def test_a_graykey_archive_in_a_mount(mount, path):
    assert members_of(phones.write_graykey(path))["/private/sms.db"] == b"messages"
    point = mount(path)
    status = os.stat(point / "private/sms.db")
    assert (status.st_mode, status.st_uid, status.st_gid, status.st_ino) == (0o100640, 501, 20, 77)
    assert (status.st_mtime, status.st_atime, status.st_ctime) == (MODIFY, ACCESS, CHANGE)
    assert commands.xattrs(point / "private/sms.db") == {
        "user.com.apple.a": b"\0bin\0ary",
        "user.empty": b"",
        "user.fsmount.btime": b"%d000000000" % BIRTH,
        "user.fsmount.device": b"16777220",
        "user.fsmount.inode": b"77",
        "user.fsmount.prot": b"3",
        "user.fsmount.sha256": hashlib.sha256(b"messages").hexdigest().encode(),
        "user.fsmount.state": b"present",
    }
    assert os.readlink(point / "var") == "private/var"
    assert commands.files_under(point) == {"private/sms.db": b"messages", "private/empty": b""}
    line = commands.body_lines(commands.fsmount("bodyfile", path).out)["/private/sms.db"]
    assert line[2:] == [
        "77",
        "-rw-r-----",
        "501",
        "20",
        "8",
        *map(str, (ACCESS, MODIFY, *TIMES[2:])),
    ]
    assert described(path)["warnings"] == {}


@pytest.mark.parametrize("accessed", [ACCESS, 0])
def test_ufeds_placeholders_are_not_recorded(path, accessed):
    found = entries(phones.write_ufed(path, accessed))
    assert [(name, entry.mode) for name, entry in found.items()] == [
        ("/", 0o40555),
        ("/data", 0o40555),
        ("/data/sms.db", 0o100444),
    ]
    for entry in found.values():
        assert (entry.uid, entry.gid, entry.inode, entry.links) == (None,) * 4
        assert (entry.mtime_ns, entry.atime_ns) == (MODIFY * 10**9, accessed * 10**9)
        assert (entry.ctime_ns, entry.btime_ns) == (0, 0)
    info = described(path)
    assert (info["warnings"], "owners" in info["metadata"]["not_recorded"]) == ({}, True)


def test_what_lies_beside_the_dump_is_under_the_control_folder(mount, path, tmp_path):
    point = mount(phones.write_ufed(path))
    extras = commands.files_under(point / ".fsmount/container")
    assert sorted(extras) == ["Log.txt", "extra/Secrets/secrets.json"]
    subprocess.run(["cp", "-a", point / "data", tmp_path / "copy"], check=True)
    assert os.stat(tmp_path / "copy/sms.db").st_mode & stat.S_IRUSR


def test_graykeys_zeros_are_values(path):
    with GrayKeyWriter(path) as archive:
        archive.entry("/a", mode=stat.S_IFREG, extra=times(*TIMES) + phones.owner(0, 0) + graykey())
    entry = entries(path)["/a"]
    assert (entry.uid, entry.gid, entry.mode) == (0, 0, stat.S_IFREG)


def test_names_are_bytes_and_parents_are_supplied(path):
    names = ["é", "e\u0301", "a:b|c\n", os.fsdecode(b"\xff")]
    with GrayKeyWriter(path) as archive:
        for name in names:
            archive.entry(os.fsencode(f"/private/var/{name}"), b"1")
    assert read_files(path).keys() == {f"private/var/{name}" for name in names}
    assert described(path)["warnings"]["folder-supplied"]["count"] == 2


def test_repeated_names_are_both_kept(path):
    with GrayKeyWriter(path) as archive:
        for data in (b"early", b"early, and grown"):
            archive.folder("/db/")
            archive.entry("/db/sms.db-wal", data)
    assert read_files(path) == {"db/sms.db-wal": b"early", "db/sms.db-wal (2)": b"early, and grown"}


def test_names_share_an_inode_only_if_device_size_and_crc_agree_too(mount, path):
    files = [(b"same", 1), (b"same", 1), (b"same", 2), (b"diff", 1), (b"longer", 1), (b"diff", 1)]
    with GrayKeyWriter(path) as archive:
        for number, (data, device) in enumerate(files):
            archive.entry(f"/{number}", data, extra=times(*TIMES) + inode(9, device))
    point = mount(path)
    inos = [os.stat(point / str(number)).st_ino for number in range(len(files))]
    assert [inos.index(ino) for ino in inos] == [0, 0, 2, 3, 4, 3]


def test_no_content_is_lost_to_a_wrong_type(path):
    with GrayKeyWriter(path) as archive:
        archive.entry("/fifo", mode=0o10600)
        archive.entry("/full fifo", b"1", mode=0o10600)
        archive.entry("/full folder/", b"2", mode=0o40700)
        archive.entry("/bare folder", mode=0o40700)
        archive.entry("/no mode", b"3", mode=0)
        archive.entry("/../up", b"4")
    found = entries(path)
    assert (found["/fifo"].mode, found["/bare folder"].mode) == (0o10600, 0o40700)
    assert sorted(read_files(path).values()) == [b"1", b"2", b"3", b"4"]


def test_members_past_4_gib(path):
    with GrayKeyWriter(path, ("sha256", "sha1", "md5")) as archive:
        archive.entry("/first", b"1")
        archive.skip(5 << 30)
        archive.entry("/second", b"2")
    assert read_files(path) == {"first": b"1", "second": b"2"}
    assert entries(path)["/second"].btime_ns == BIRTH * 10**9


@pytest.mark.parametrize("write", [phones.write_graykey, phones.write_ufed])
def test_salvage(path, write):
    files, found = read_files(write(path)), entries(path)
    os.truncate(path, directory_start(path))
    with pytest.raises(fsmount.OpenError, match="salvage"):
        fsmount.open(path)
    assert read_files(path, salvage=True).items() >= files.items()
    salvaged = entries(path, salvage=True)
    assert all(salvaged[name].mtime_ns == entry.mtime_ns for name, entry in found.items())
