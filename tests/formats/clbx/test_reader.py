"""A whole extraction, through a real mount."""

import errno
import os
import stat

import pytest

from tests.support.clbx import ATIME, BTIME, CTIME, MTIME
from tests.support.commands import files_under, refusal, warnings, xattrs


def test_stat_shows_the_record(mount, phone):
    path = mount(phone) / "private/var/mobile/sms.db"
    status = path.stat()
    assert (status.st_mode, status.st_uid, status.st_gid) == (0o100600, 501, 20)
    assert (status.st_ino, status.st_nlink, status.st_size) == (4242, 1, 9000)
    assert (status.st_atime_ns, status.st_mtime_ns, status.st_ctime_ns) == (ATIME, MTIME, CTIME)
    assert path.read_bytes() == b"messages " * 1000


def test_what_stat_cannot_carry_is_an_attribute(mount, phone):
    assert xattrs(mount(phone) / "private/var/mobile/sms.db") == {
        "user.com.apple.quarantine": b"\0\1binary",
        "user.fsmount.btime": b"%d" % BTIME,
        "user.fsmount.inode": b"4242",
        "user.fsmount.prot": b"3",
        "user.fsmount.size": b"9000",
        "user.fsmount.state": b"present",
    }


def test_links_and_special_files(mount, phone):
    point = mount(phone)
    assert os.readlink(point / "var") == "private/var"
    assert os.readlink(point / "var/mobile/localtime") == "/var/db/timezone"
    assert (point / "bin/su").stat().st_mode == 0o104755
    assert {
        path.name: stat.filemode(path.lstat().st_mode) for path in (point / "dev").iterdir()
    } == {
        "disk": "brw--w----",
        "pipe": "prw--w----",
        "socket": "srwxrwxrwx",
        "tty": "crw--w----",
    }


def test_a_record_without_content_is_listed_and_cannot_be_read(mount, phone):
    path = mount(phone) / "private/var/mobile/locked.db"
    assert (path.stat().st_size, path.stat().st_mtime_ns) == (12345, MTIME)
    assert xattrs(path)["user.fsmount.state"] == b"metadata-only"
    with pytest.raises(OSError, match=os.strerror(errno.ENODATA)):
        path.read_bytes()
    assert warnings(phone) == {"metadata-only": 1}


def test_the_archives_other_members_are_in_the_control_folder(mount, phone):
    point = mount(phone)
    assert sorted(os.listdir(point)) == ["bin", "dev", "private", "var"]
    found = files_under(point / ".fsmount/container")
    assert found["extra/KeychainDump/keys.plist"] == b"<plist/>"
    assert found["version"] == b"CLBX-0.3.1\n"
    assert "metadata2/metadata.msgpack" in found


def test_members_past_4_gib(mount, volume, written):
    volume.file("far", b"away")
    assert files_under(mount(written(hole=5 << 30))) == {"far": b"away"}


def test_the_verify_option_is_refused(phone):
    assert "a CLBX has none" in refusal("info", phone, "-o", "verify")
