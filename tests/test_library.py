import gc
import io
import os

import pytest

import fsmount
from tests.support import commands, disks
from tests.support.clbx import BTIME
from tests.support.samples import ENCRYPTED, PASSWORD


def test_walk_lookup_and_open(phone):
    with fsmount.open(phone) as evidence:
        assert [entry.path for entry in evidence.walk("bin")] == ["/bin", "/bin/su"]
        entry = evidence.lookup("private/var/mobile/sms.db")
        assert (entry.inode, entry.btime_ns, entry.protection_class) == (4242, BTIME, 3)
        assert entry.xattrs == {"com.apple.quarantine": b"\0\1binary"}
        assert evidence.readlink(b"/var") == "private/var"
        assert evidence.warnings[0].startswith("metadata-only")
        with evidence.open(entry.path) as file:
            assert file.seek(-9, os.SEEK_END) == file.tell() == 8991
            assert (file.read(100), file.read()) == (b"messages ", b"")
        assert io.TextIOWrapper(evidence.open("bin/su")).read() == "setuid"


@pytest.mark.parametrize(
    ("path", "error"),
    [
        ("absent", FileNotFoundError),
        ("bin", IsADirectoryError),
        ("private/var/mobile/locked.db", fsmount.NoContentError),
    ],
)
def test_what_cannot_be_opened(phone, path, error):
    with fsmount.open(phone) as evidence, pytest.raises(error, match=path):
        evidence.open(path)


def test_a_password():
    with pytest.raises(fsmount.PasswordError, match="wrong"):
        fsmount.open(ENCRYPTED, password="wrong")
    with fsmount.open(ENCRYPTED, password=PASSWORD) as evidence:
        assert any(entry.is_file() for entry in evidence.walk())


def test_closing_gives_back_the_source(disk):
    gc.collect()  # or what other tests left may close meanwhile
    before = os.listdir("/proc/self/fd")
    with fsmount.open(disk) as evidence:
        file = evidence.open("disk.aff4.raw")
    assert os.listdir("/proc/self/fd") == before
    with pytest.raises(ValueError, match="closed"):
        file.read()


def test_info_and_verify_are_what_json_prints(tmp_path, sample_files, phone, monkeypatch):
    image = disks.acquired(disks.ext(tmp_path / "disk.raw", sample_files))
    for source, status in ((image, 4), (phone, 0)):
        monkeypatch.chdir(source.parent)
        with fsmount.open(source.name) as evidence:
            monkeypatch.chdir("/")
            evidence.info()["metadata"].clear()
            assert evidence.info() == commands.info(source)
            assert evidence.verify() == commands.verify(source, status=status)
            assert evidence.verify(expect=["md5:" + "0" * 32])["verdict"] == "failed"
