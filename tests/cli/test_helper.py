"""Through the real mount(8)."""

import json
import shutil

import pytest

from tests.support.commands import FSMOUNT
from tests.support.samples import ENCRYPTED, PASSWORD


@pytest.fixture(autouse=True)
def installed(system):
    system.run(FSMOUNT, "install")


@pytest.mark.parametrize("kind", ["fsmount", "fuse.fsmount"])
def test_mount_findmnt_df_and_umount(system, disk, data, tmp_path, kind):
    source = shutil.copy(disk, tmp_path / "Pièce 1, disque.aff4")
    mount = shutil.which("mount")
    system.run("env", "-i", mount, "-t", kind, source, "/mnt/case", "-o", "cache_size=1GiB")
    assert system.path(f"/mnt/case/{source.name}.raw").read_bytes() == data
    [found] = json.loads(system.run("findmnt", "-J", "/mnt/case").stdout)["filesystems"]
    assert (found["source"], found["fstype"]) == (str(source), "fuse.fsmount")
    assert found["options"].startswith("ro,nosuid,nodev,noexec")
    assert f"{source} fuse.fsmount" in system.run("df", "-T", env={"LC_ALL": "C.UTF-8"}).stdout
    system.run("umount", "/mnt/case")
    assert "/mnt/case" not in system.mounts()


@pytest.mark.parametrize("kind", ["fsmount", "fuse.fsmount"])
def test_mount_a_twice_mounts_once(system, disk, tmp_path, kind):
    (tmp_path / "a link").symlink_to(disk)
    options = "defaults,nofail,_netdev,noatime,x-systemd.mount-timeout=5min,comment=x,browse"
    system.path("/etc/fstab").write_text(f"{tmp_path}/a\\040link /mnt/case {kind} {options} 0 0\n")
    for _ in range(2):
        system.run("mount", "-a")
        assert system.mounts().count("/mnt/case") == 1
    assert system.path("/mnt/case/p1.raw").exists()


def test_remount_changes_nothing(system, disk):
    system.run("mount", "-t", "fsmount", disk, "/mnt/case")
    assert "left as it is" in system.run("mount", "-o", "remount,rw,exec", "/mnt/case").stderr


def test_f_means_fake(system, disk):
    assert "checking" in system.run("mount", "-fnv", "-t", "fsmount", disk, "/mnt/case").stderr
    assert "/mnt/case" not in system.mounts()


def test_exit_codes_are_mounts(system, disk):
    mount = ["mount", "-t", "fsmount"]
    assert "unknown option" in system.run(*mount, disk, "/mnt/case", "-o", "bad", status=1).stderr
    assert "not AFF" in system.run(*mount, "/etc/passwd", "/mnt/case", status=32).stderr
    system.run("mount.fsmount", disk, status=1)
    system.run(*mount, "-s", disk, "/mnt/case", "-o", "bad")
    assert "in use" in system.run(*mount, "/etc/passwd", "/mnt/case", status=32).stderr


def test_a_password_file(system, tmp_path):
    mount = ["mount", "-t", "fsmount", ENCRYPTED, "/mnt/case"]
    assert "no password was given" in system.run(*mount, status=32).stderr
    (tmp_path / "secret").write_text(PASSWORD)
    system.run(*mount, "-o", f"password_file={tmp_path}/secret")
    assert "secret" not in system.run("findmnt", "/mnt/case").stdout
