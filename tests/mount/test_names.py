"""Native tools on a tree."""

import os
import sqlite3
import stat
import tarfile
from contextlib import closing

from tests.support.clbx import BTIME, MTIME
from tests.support.commands import files_under, xattrs
from tests.support.disks import acquired, ext, tool


def test_find_sees_evidence_only(mount, phone):
    point = mount(phone)
    found = tool("find", point, "-printf", "%P %y %s %T@ %i\n").decode().splitlines()
    assert "private/var/mobile/sms.db f 9000 1600000002.2222222220 4242" in found
    assert len(found) == 18
    assert sorted(os.listdir(point / ".fsmount")) == [
        "bodyfile",
        "bodyfile.mactime",
        "container",
        "info.json",
        "records",
        "stats.json",
    ]


def test_a_folder_of_many_files(mount, volume, written):
    names = {f"{number}{'x' * (number % 250)}" for number in range(5000)}
    for name in names:
        volume.file(name, b"")
    assert sorted(tool("ls", "-f", mount(written())).decode().split()) == sorted(
        {*names, ".", ".."}
    )


def test_a_listing_has_the_inodes_and_types_that_stat_has(mount, phone):
    point = mount(phone)
    for folder in (point, point / "bin", point / "private/var/mobile", point / ".fsmount"):
        for entry in os.scandir(folder):
            found = os.lstat(entry)
            listed = entry.inode(), entry.is_dir(follow_symlinks=False), entry.is_symlink()
            assert listed == (
                found.st_ino,
                stat.S_ISDIR(found.st_mode),
                stat.S_ISLNK(found.st_mode),
            )


def test_getfattr(mount, phone):
    shown = tool("getfattr", "-d", mount(phone) / "bin/su").decode()
    assert f'user.fsmount.btime="{BTIME}"' in shown


def test_tar_and_rsync_carry_the_metadata(mount, phone, tmp_path):
    point = mount(phone)
    tool("tar", "-C", point, "--exclude=locked.db", "-cf", tmp_path / "a.tar", ".")
    with tarfile.open(tmp_path / "a.tar") as archive:
        member = archive.getmember("./private/var/mobile/sms.db")
        assert (member.uid, member.mode, member.mtime) == (501, 0o600, MTIME // 10**9)
    tool("rsync", "-aHX", "--exclude=locked.db", point / "private", tmp_path)
    copy, original = (top / "private/var/mobile/sms.db" for top in (tmp_path, point))
    assert (copy.stat().st_mtime_ns, xattrs(copy)) == (MTIME, xattrs(original))
    assert len(files_under(tmp_path / "private")) == 4


def test_device_numbers(root, mount, tmp_path):
    (tmp_path / "files").mkdir()
    os.mknod(tmp_path / "files/tty", stat.S_IFCHR | 0o600, os.makedev(4, 300))
    ext(tmp_path / "ext", tmp_path / "files")
    point = mount(acquired(tmp_path / "ext"), "-o", "browse")
    assert (point / "p1/tty").stat().st_rdev == os.makedev(4, 300)


def test_uid_gid_and_umask(mount, phone):
    status = (mount(phone, "-o", "uid=5,gid=6,umask=027") / "bin/su").stat()
    assert (status.st_uid, status.st_gid, status.st_mode) == (5, 6, 0o104750)


def test_the_rows_of_a_write_ahead_log(mount, writer, tmp_path):
    with closing(sqlite3.connect(tmp_path / "sms.db", isolation_level=None)) as database:
        database.executescript(
            "pragma journal_mode=wal; create table m(text); insert into m values('old');"
            "pragma wal_checkpoint; insert into m values('only in the log');"
        )
        for name, suffixes in (("whole", ("", "-wal", "-shm")), ("no-shm", ("", "-wal"))):
            volume = writer.volume(f"/{name}")
            for suffix in suffixes:
                volume.file(f"sms.db{suffix}", (tmp_path / f"sms.db{suffix}").read_bytes())
    point = mount(writer.write(tmp_path / "phone.zip"))
    query, rows = "select * from m", b"old\nonly in the log\n"
    assert tool("sqlite3", point / "whole/sms.db", query) == rows
    assert tool("sqlite3", f"file:{point}/whole/sms.db?immutable=1", query) == b"old\n"
    for name in ("whole", "no-shm"):
        uri = f"file:{point}/{name}/sms.db?mode=ro&vfs=unix-none"
        found = tool("sqlite3", uri, "pragma locking_mode=exclusive", query)
        assert found == b"exclusive\n" + rows
