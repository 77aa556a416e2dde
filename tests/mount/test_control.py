"""The timelines in .fsmount/, which are made on demand."""

import io
import tarfile

import pytest

from tests.support.commands import FSMOUNT, fsmount
from tests.support.disks import tool


def by_tar(folder, _):
    with tarfile.open(fileobj=io.BytesIO(tool("tar", "-C", folder, "-c", "."))) as archive:
        return archive.extractfile("./bodyfile").read()


def by_tarfile(folder, scratch):
    """It asks for the size first, and copies only so much."""
    with tarfile.open(scratch, "w") as archive:
        archive.add(folder, "all")
    return tool("tar", "-xOf", scratch, "all/bodyfile")


def by_rsync(folder, scratch):
    tool("rsync", folder / "bodyfile", scratch)
    return scratch.read_bytes()


def by_zip(folder, scratch):
    tool("zip", scratch, "bodyfile", cwd=folder)
    return tool("unzip", "-p", scratch, "bodyfile")


@pytest.mark.parametrize("copy", [by_tar, by_tarfile, by_rsync, by_zip])
def test_a_copy_of_a_timeline_that_was_never_opened_is_whole(mount, phone, tmp_path, copy):
    folder = mount(phone) / ".fsmount"
    tool("ls", "-l", folder)
    assert copy(folder, tmp_path / "copy.zip") == fsmount("bodyfile", phone).stdout


def test_ls_makes_no_timeline(mount, phone):
    path = mount(phone) / ".fsmount/bodyfile"
    assert tool("ls", "-ln", path).split()[4] == b"0"
    size = len(path.read_bytes())
    assert tool("ls", "-ln", path).split()[4] == b"%d" % size


def test_the_timeline_of_a_folder_that_is_bound_elsewhere(system, phone):
    system.path("/mnt/bound").mkdir()
    system.run(FSMOUNT, phone, "/mnt/case")
    system.run("mount", "--bind", "/mnt/case/private/var", "/mnt/bound")
    expected = system.run(FSMOUNT, "bodyfile", "/mnt/case/private/var/mobile").stdout
    assert "sms.db" in expected
    assert system.run(FSMOUNT, "bodyfile", "/mnt/bound/mobile").stdout == expected
    system.run("umount", "/mnt/case")
    assert "Give its source" in system.run(FSMOUNT, "bodyfile", "/mnt/bound", status=3).stderr
