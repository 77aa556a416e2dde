"""Disks that macOS, Windows and other people's tools made, against their recorded answers."""

import errno
import hashlib
import json
import os
import stat

import pytest

from tests.support.commands import info
from tests.support.disks import unpacked

NAMES = [
    *(f"apfs-{name}" for name in ("dfvfs", "encrypted", "macos", "made", "sparse")),
    *(f"bitlocker-{name}" for name in ("clear-key", "diffuser", "half", "xts")),
    "hfsplus-decmpfs",
    "hfsplus-macos",
    "ntfs-compressed",
    "shadow-copies",
]
# What each is right to warn of: a name with NULs, and a file in iCloud.
WARNINGS = {"hfsplus-macos": {"renamed"}, "apfs-made": {"unreadable-file"}}


def digest(algorithm):
    return lambda path: hashlib.new(algorithm, path.read_bytes()).hexdigest()


def own_xattrs(path):
    names = [name for name in os.listxattr(path) if not name.startswith("user.fsmount.")]
    return {name[5:]: hashlib.sha1(os.getxattr(path, name)).hexdigest() for name in names}


FACTS = {
    "size": lambda path: path.lstat().st_size,
    "mode": lambda path: path.lstat().st_mode,
    "nlink": lambda path: path.lstat().st_nlink,
    "uid": lambda path: path.lstat().st_uid,
    "gid": lambda path: path.lstat().st_gid,
    "rdev": lambda path: path.lstat().st_rdev,
    "mtime_ns": lambda path: path.lstat().st_mtime_ns,
    "btime_ns": lambda path: int(os.getxattr(path, "user.fsmount.btime")),
    "type": lambda path: {stat.S_IFIFO: "fifo", stat.S_IFCHR: "char"}[
        path.lstat().st_mode & ~0o7777
    ],
    "link": os.readlink,
    "sha1": digest("sha1"),
    "sha256": digest("sha256"),
    "xattrs": own_xattrs,
}


def test_every_disk_is_tried(disk_corpus):
    assert set(json.loads((disk_corpus / "manifest.json").read_bytes())) == {
        f"{n}.raw.xz" for n in NAMES
    }


@pytest.mark.parametrize("name", NAMES)
def test_a_disk_agrees_with_its_manifest(mount, disk_corpus, tmp_path, name):
    right = json.loads((disk_corpus / "manifest.json").read_bytes())[f"{name}.raw.xz"]
    raw = unpacked(disk_corpus / f"{name}.raw.xz", tmp_path)
    secret = {"FSMOUNT_PASSWORD": right["password"]} if "password" in right else {}
    point = mount(raw, "-o", right.get("options", "browse"), env=secret)
    for path, facts in right["files"].items():
        if codes := facts.pop("errno", None):
            with pytest.raises(OSError) as failure:  # noqa: PT011
                (point / path).read_bytes()
            assert errno.errorcode[failure.value.errno] in codes
        facts.pop("what", None)
        assert {fact: FACTS[fact](point / path) for fact in facts} == facts, path
    for folder, count in right.get("entries", {}).items():
        assert sum(":" not in path.name for path in (point / folder).rglob("*")) == count
    (point / ".fsmount/bodyfile").read_bytes()
    assert set(info(point)["warnings"]) == WARNINGS.get(name, set())
