"""A mount's life, from the command to the end of its process."""

import os
import signal
import socket
import subprocess
import sys

import pytest

from tests.support import aff
from tests.support.commands import (
    FSMOUNT,
    fsmount,
    is_mounted,
    is_running,
    raw_file,
    refusal,
    stats,
    wait_until,
)
from tests.support.disks import tool

ENDINGS = {
    "fsmount umount": lambda point, _: fsmount("umount", point),
    "umount": lambda point, _: tool("umount", point),
    "fusermount3": lambda point, _: tool("fusermount3", "-u", point),
    "SIGTERM": lambda _, pid: os.kill(pid, signal.SIGTERM),
    "Ctrl-C": lambda _, pid: os.kill(pid, signal.SIGINT),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_each_ending_leaves_no_mount_and_no_process(disk, data, point, ending):
    fsmount(disk, point)
    assert raw_file(point).read_bytes() == data
    pid = stats(point)["pid"]
    ENDINGS[ending](point, pid)
    wait_until(lambda: not is_running(pid))
    assert not is_mounted(point)


@pytest.mark.parametrize("ending", ENDINGS)
def test_in_the_foreground(disk, point, ending):
    with subprocess.Popen([FSMOUNT, "-f", disk, point], stderr=subprocess.PIPE) as daemon:
        assert b"is mounted on" in daemon.stderr.readline()
        assert stats(point)["pid"] == daemon.pid
        ENDINGS[ending](point, daemon.pid)
        assert daemon.wait(30) == 0
    assert not is_mounted(point)


def test_a_signal_ends_a_busy_mount_too(disk, point):
    fsmount(disk, point)
    pid = stats(point)["pid"]
    with open(raw_file(point), "rb"):
        assert "is busy" in refusal("umount", point)
        os.kill(pid, signal.SIGTERM)
        wait_until(lambda: not is_running(pid))
        assert not is_mounted(point)


def test_a_stale_mount_is_explained_and_cleared(disk, point):
    fsmount(disk, point)
    pid = stats(point)["pid"]
    fsmount("umount", "--stale", point)
    assert is_mounted(point)
    os.kill(pid, signal.SIGKILL)
    wait_until(lambda: not is_running(pid))
    assert "stale mount. Clear it: fsmount umount" in refusal(disk, point)
    assert "stale mount" in refusal("bodyfile", point)
    fsmount("umount", point)
    assert not is_mounted(point)
    assert "is not mounted" in refusal("umount", point)


def test_auto_unmount_clears_up_after_sigkill(phone, point):
    fsmount(phone, point, "-o", "auto_unmount")
    assert os.listdir(point)
    os.kill(stats(point)["pid"], signal.SIGKILL)
    wait_until(lambda: not is_mounted(point))


def test_a_forced_unmount_of_a_busy_mount_leaves_none(root, disk, point):
    fsmount(disk, point)
    pid = stats(point)["pid"]
    with open(raw_file(point), "rb"):
        subprocess.run(["umount", "-f", point], capture_output=True)
        wait_until(lambda: not is_running(pid))
        assert not is_mounted(point)


def test_a_mount_is_found_wherever_it_was_moved_or_bound(system, phone):
    system.path("/mnt/a/b").mkdir(parents=True)
    system.run(FSMOUNT, phone, "/mnt/a/b")
    system.run("mount", "--bind", "/mnt/a/b/bin", "/mnt/case")
    system.run("mv", "/mnt/a", "/mnt/moved")
    system.path("/mnt/a/b").mkdir(parents=True)
    system.run(FSMOUNT, phone, "/mnt/a/b")
    os.kill(pid := stats(system.path("/mnt/moved/b"))["pid"], signal.SIGTERM)
    wait_until(lambda: not is_running(pid))
    assert [point for point in system.mounts() if point.startswith("/mnt/")] == ["/mnt/a/b"]


def test_a_mount_on_top_of_ours_is_left_alone(system, phone):
    command = [*system.enter, FSMOUNT, "-f", phone, "/mnt/case"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as daemon:
        wait_until(lambda: "is mounted on" in daemon.stderr.readline())
        system.run("mount", "-t", "tmpfs", "none", "/mnt/case")
        daemon.terminate()
        assert daemon.wait(30) == 3
        assert "lies under another mount" in daemon.stderr.read()
    assert "tmpfs" in system.run("stat", "-f", "/mnt/case").stdout


def test_a_python_without_memfd_create(disk, data, point):
    script = "import os; vars(os).pop('memfd_create', 0); import fsmount.__main__"
    tool(sys.executable, "-c", script, disk, point)
    assert raw_file(point).read_bytes() == data


def test_what_libfuse_prints_is_part_of_our_message(disk, point):
    message = refusal(disk, point, "-o", "context=not a context")
    assert "cannot mount on" in message
    assert "fuse" in message.partition(str(point))[2]


def test_the_daemon_holds_nothing_of_its_callers(disk, point, tmp_path):
    reader, writer = os.pipe()
    fsmount(os.path.relpath(disk, tmp_path), point.name, cwd=tmp_path, pass_fds=[writer])
    os.close(writer)
    with open(reader, "rb") as pipe:
        assert pipe.read() == b""
    pid = stats(point)["pid"]
    assert (os.readlink(f"/proc/{pid}/cwd"), os.getsid(pid)) == ("/", pid)


def test_a_failure_leaves_nothing_mounted(point, tmp_path):
    (tmp_path / "notes").write_text("notes")
    assert "not AFF, AFF4 or CLBX" in refusal(tmp_path / "notes", point)
    assert not is_mounted(point)


def test_a_background_daemon_logs_to_syslog(system, tmp_path, data):
    segments = aff.replacing(aff.segments_for(data, 65536), b"page1", 1, b"not zlib")
    image = aff.write_segments(tmp_path / "forged\nline.aff", segments)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as log:
        log.bind(str(system.path("/dev/log")))
        log.settimeout(30)
        system.run(FSMOUNT, image, "/mnt/case")
        assert b"line.aff is mounted on /mnt/case" in log.recv(4096)
        system.run("cp", f"/mnt/case/{image.name}.raw", "/dev/null", status=1)
        assert rb"/forged\x0aline.aff.raw: bytes 65536-131071: page 1" in log.recv(4096)
