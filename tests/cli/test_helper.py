"""Through the real mount(8)."""

import json
import re
import shutil

import pytest

from tests.support.commands import FSMOUNT
from tests.support.samples import ENCRYPTED, PASSWORD


@pytest.fixture(autouse=True)
def installed(system, tmp_path_factory):
    system.install(tmp_path_factory)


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


def flags(system):
    return system.run("findmnt", "-no", "OPTIONS", "/mnt/case").stdout.strip().split(",")


@pytest.mark.parametrize("in_fstab", [False, True])
def test_a_remount_that_asks_for_a_change_fails(system, disk, in_fstab):
    system.run(FSMOUNT, disk, "/mnt/case", "-o", "exec,browse,cache_size=1G")
    if in_fstab:
        system.path("/etc/fstab").write_text(f"{disk} /mnt/case fsmount defaults,browse 0 0\n")
    before = flags(system)
    for same in ("remount", "remount,ro,browse,cache_size=1024M"):
        assert "left as it is" in system.run("mount", "-o", same, "/mnt/case").stderr
    for change in ("noexec", "rw", "suid", "nosymfollow", "cache_size=2G"):
        message = system.run("mount", "-o", f"remount,{change}", "/mnt/case", status=32).stderr
        assert f"a remount cannot set {change}." in message
    assert flags(system) == before


def test_a_second_mount_names_the_options_that_are_not_in_force(system, disk):
    mount = ["mount", "-t", "fsmount", disk, "/mnt/case", "-o"]
    system.run(*mount, "browse,allow_other")
    assert system.run(*mount, "allow_other,browse,nofail").stderr == ""
    message = system.run(*mount, "browse,verify,damaged=error,uid=5").stderr
    assert "warning: /mnt/case is already mounted, without verify,uid=5." in message


def test_nofail_excuses_an_absent_source_only(system):
    for line, status in (
        ("/absent.aff4 /mnt/case fsmount nofail", 0),
        ("/absent.aff4 /mnt/case fsmount defaults", 32),
        ("/etc/passwd /mnt/case fsmount nofail", 32),
    ):
        system.path("/etc/fstab").write_text(f"{line} 0 0\n")
        assert bool(system.run("mount", "-a", status=status).stderr) == bool(status)
    assert "/mnt/case" not in system.mounts()


def test_exec_is_in_force_or_the_manual_says_why_not(system, disk):
    system.run("mount", "-t", "fsmount", disk, "/mnt/case", "-o", "exec")
    version = re.search(r"util-linux (\d+)\.(\d+)", system.run("mount", "-V").stdout)
    assert "noexec" not in flags(system) or tuple(map(int, version.groups())) < (2, 39)
    manual = " ".join(system.run("man", "mount.fsmount").stdout.split())
    assert "exec needs util-linux 2.39" in manual


def test_nosymfollow(system, phone):
    system.run("mount", "-t", "fsmount", phone, "/mnt/case", "-o", "nosymfollow")
    assert {"ro", "nosuid", "nodev", "noexec", "nosymfollow"} <= set(flags(system))
    assert "Too many levels" in system.run("ls", "/mnt/case/var/", status=2).stderr
    assert system.run("readlink", "/mnt/case/var").stdout == "private/var\n"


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
    assert "secret" not in system.path("/mnt/case/.fsmount/stats.json").read_text()
