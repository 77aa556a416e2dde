"""What stands in the way of a mount is named, with its remedy."""

import json
import os
import shutil
import signal

import pytest

from tests.support.commands import FSMOUNT, fsmount, is_running, refusal, wait_until
from tests.support.namespace import NOBODY, as_user

USER = as_user(reads_anything=True)


def test_mount_points_that_will_not_do(mount, disk, tmp_path):
    assert "does not exist" in refusal(disk, tmp_path / "absent")
    assert "is not a folder" in refusal(disk, shutil.copy(disk, tmp_path / "file"))
    assert "is in use" in refusal(disk, mount(disk))
    assert "would hide the source" in refusal(tmp_path / "file", tmp_path)


def test_a_mount_point_with_files_in_it(disk, point):
    (point / "notes").touch()
    assert "is not empty" in fsmount(disk, point).err


def test_no_libfuse(system, disk):
    system.run("sh", "-c", "rm -f /usr/lib*/libfuse3.so.* /usr/lib/*/libfuse3.so.*")
    assert "apt install fuse3" in system.run(FSMOUNT, disk, "/mnt/case", status=3).stderr
    system.run(FSMOUNT, "bodyfile", disk)


@pytest.mark.parametrize(
    ("library", "reason"), [("/absent.so", "No such file"), ("libm.so.6", "undefined symbol")]
)
def test_a_chosen_libfuse_that_does_not_load(disk, point, library, reason):
    message = refusal(disk, point, env={"FUSE_LIBRARY_PATH": library})
    assert f"FUSE_LIBRARY_PATH names {library}" in message
    assert reason in message
    assert "apt install" not in message


def test_no_fuse_at_all_stops_only_mounting(system, phone):
    system.path("/dev/fuse").unlink()
    assert "modprobe fuse" in system.run(FSMOUNT, phone, "/mnt/case", status=3).stderr
    for command in ("info", "bodyfile", "verify"):
        assert system.run(FSMOUNT, command, phone).stdout


@pytest.fixture
def home(system):
    os.chown(system.path("/mnt/case"), NOBODY, NOBODY)
    system.path("/dev/fuse").chmod(0o666)
    return "/mnt/case"


def test_a_user_mounts_through_fusermount3_and_reads_anything(system, home, phone):
    system.run(*USER, FSMOUNT, phone, home)
    secret = f"{home}/private/var/mobile/sms.db"
    assert system.run(*as_user(), "cat", secret).stdout == "messages " * 1000
    assert "Permission denied" in system.run(*as_user(1234), "ls", home, status=2).stderr
    assert "/bin/su|" in system.run(*USER, FSMOUNT, "bodyfile", home).stdout
    system.run(*USER, FSMOUNT, "umount", home)
    assert home not in system.mounts()


def test_no_access_to_the_device(system, home, phone):
    system.path("/dev/fuse").chmod(0o600)
    [line] = system.run(*USER, FSMOUNT, phone, home, status=3).stderr.splitlines()
    assert "chmod 666 /dev/fuse" in line


def test_allow_other_for_a_user(system, home, phone):
    command = [*USER, FSMOUNT, phone, home, "-o", "allow_other"]
    [line] = system.run(*command, status=3).stderr.splitlines()
    assert "user_allow_other to /etc/fuse.conf" in line
    system.path("/etc/fuse.conf").write_text("user_allow_other\n")
    assert "every local user can read" in system.run(*command).stderr
    assert system.run(*as_user(1234), "cat", f"{home}/bin/su").stdout == "setuid"


@pytest.mark.parametrize("owner", [[], USER], ids=["root", "a user"])
def test_allow_root_lets_no_other_user_in(system, home, phone, owner):
    system.path("/etc/fuse.conf").write_text("user_allow_other\n")
    system.run(*owner, FSMOUNT, phone, home, "-o", "allow_root")
    assert "sms.db" in system.run("ls", "-lR", home).stdout
    for command, status in (("ls", 2), ("stat", 1), ("cat", 1)):
        for path in (home, f"{home}/bin", f"{home}/bin/su"):
            done = system.run(*as_user(1234), command, path, status=status)
            assert (done.stdout, "Permission denied" in done.stderr) == ("", True)


def test_nosymfollow_is_refused_where_it_cannot_be_set(system, home, phone):
    done = system.run(*USER, FSMOUNT, phone, home, "-o", "nosymfollow", status=3)
    assert "only root can mount with nosymfollow" in done.stderr


def daemon_of(system, point):
    return json.loads(system.run(*USER, "cat", f"{point}/.fsmount/stats.json").stdout)["pid"]


def test_a_users_mount_that_was_moved_is_found_by_its_daemon(system, home, phone):
    system.path("/mnt/a/b").mkdir(parents=True)
    os.chown(system.path("/mnt/a/b"), NOBODY, NOBODY)
    system.run(*USER, FSMOUNT, phone, "/mnt/a/b")
    pid = daemon_of(system, "/mnt/a/b")
    system.run("mv", "/mnt/a", "/mnt/moved")
    os.kill(pid, signal.SIGTERM)
    wait_until(lambda: not is_running(pid))
    assert "/mnt/moved/b" not in system.mounts()


def test_auto_unmount_for_a_user(system, home, phone):
    system.run(*USER, FSMOUNT, phone, home, "-o", "auto_unmount")
    system.run(*USER, "ls", home)
    os.kill(daemon_of(system, home), signal.SIGKILL)
    wait_until(lambda: home not in system.mounts())


def test_a_folder_that_is_not_the_users(system, home, phone):
    assert "may not write to /var" in system.run(*USER, FSMOUNT, phone, "/var", status=3).stderr
