"""A URL on the command line and in fstab."""

import errno
import os
import shutil
from pathlib import Path

import pytest

from tests.support.commands import files_under, fsmount, refusal


@pytest.fixture
def shown(server, disk, tmp_path):
    shutil.copy(disk, tmp_path / "disk 1.aff4")
    server.fault = lambda r: (
        None if r.query == "k=SECRET,1" and "authorization" in r.headers else 403
    )
    return server.url("disk 1.aff4")


@pytest.fixture
def url(shown):
    return shown.replace("//", "//me:SECRET@") + "?k=SECRET,1"


def test_a_mount_shows_no_secret_and_outlives_an_outage(server, url, shown, mount, data):
    point = mount(url)
    raw, usual = point / "disk 1.aff4.raw", server.fault
    server.fault = lambda request: 403
    with pytest.raises(OSError, match=os.strerror(errno.EIO)):
        raw.read_bytes()
    server.fault = usual
    assert raw.read_bytes() == data
    table = Path("/proc/self/mountinfo").read_bytes()
    assert f" {shown} ".encode() in table
    control = files_under(point / ".fsmount")
    assert shown.encode() in control["stats.json"]
    assert b"SECRET" not in b"".join([table, *control.values()])


@pytest.mark.parametrize(
    ("words", "status"),
    [
        ("info {} --json", 0),
        ("records {}", 0),
        ("timeline {} --output out/t.csv", 0),
        ("verify {} --report out/r.html", 4),
        ("extract {} --to out/files", 0),
        ("cat {} nothing", 3),
        ("info {} -o index=out", 0),
        ("info {0} {0}", 2),
        ("mount out {}", 2),
    ],
)
def test_no_command_shows_a_secret(url, tmp_path, words, status):
    (tmp_path / "out").mkdir()
    done = fsmount(*words.format(url).split(), status=status, cwd=tmp_path)
    written = b"".join([done.stdout, done.stderr, *files_under(tmp_path / "out").values()])
    assert written
    assert b"SECRET" not in written


def test_a_url_is_not_taken_for_a_path_in_the_working_folder(url, data, mount, phone):
    assert fsmount("cat", url, cwd=mount(phone)).stdout == data


def test_a_failure_is_one_line(server, point):
    assert "404 Not Found" in refusal("mount", server.url("none"), point)


def test_fstab(system, server, url, shown, data, tmp_path_factory):
    system.install(tmp_path_factory)
    system.path("/mnt/other").mkdir()
    absent = url.replace("disk", "none")
    system.path("/etc/fstab").write_text(
        f"{url} /mnt/case fuse.fsmount ro,_netdev 0 0\n{absent} /mnt/other fsmount nofail 0 0\n"
    )
    for _ in range(2):
        system.run("mount", "-a")
        assert (system.mounts().count("/mnt/case"), system.mounts().count("/mnt/other")) == (1, 0)
    assert system.run("findmnt", "-no", "SOURCE", "/mnt/case").stdout.strip() == shown
    assert system.path("/mnt/case/disk 1.aff4.raw").read_bytes() == data
    failed = system.run("mount", "-t", "fsmount", absent, "/mnt/other", status=32)
    assert "404 Not Found" in failed.stderr
    assert "SECRET" not in failed.stderr
