"""Installs as a user would: in a new environment, from wheels alone, away from the checkout."""

import os
import shutil
import sys

import pytest

from tests.support.commands import PROJECT, is_mounted
from tests.support.disks import tool


@pytest.fixture
def checkout(tmp_path):
    folder = tmp_path / "checkout"
    for name in ("fsmount", "systemd"):
        shutil.copytree(PROJECT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(PROJECT / name, folder)
    return folder


def as_wheel(checkout):
    tool(sys.executable, "-m", "build", checkout)
    return next(checkout.glob("dist/*.whl"))


def as_repository(checkout):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.com"]
    for command in (["init"], ["add", "."], [*identity, "commit", "--no-gpg-sign", "-m", "all"]):
        tool("git", *command, cwd=checkout)
    return f"git+file://{checkout}"


@pytest.mark.parametrize("pack", [as_wheel, as_repository])
def test_an_installed_copy_does_the_main_job(checkout, pack, point, disk, data, tmp_path):
    venv = tmp_path / "venv"
    tool(sys.executable, "-m", "venv", venv)
    tool(venv / "bin/pip", "install", "--no-compile", pack(checkout), env={"CC": "false"})
    shutil.rmtree(checkout)
    fsmount, away = venv / "bin/fsmount", {"cwd": "/"}
    tool(fsmount, "install", "--root", tmp_path / "root", **away)
    assert (tmp_path / "root/usr/local/lib/systemd/system/fsmount@.service").exists()
    tool(tmp_path / "root/usr/sbin/mount.fsmount", disk, point, "-o", "browse", **away)
    assert (point / "disk.aff4.raw").read_bytes() == data
    assert b"|/disk.aff4.raw|" in tool(fsmount, "bodyfile", point, **away)
    tool(fsmount, "umount", point, **away)
    assert not is_mounted(point)
    # That needed neither extra, and nor does a batch.
    tool(fsmount, "batch", "ls", disk, "--to", tmp_path / "lists", **away)
    assert not [*venv.glob("lib/*/site-packages/obstore"), *venv.glob("lib/*/site-packages/dask")]
    url = ["sh", "-c", '! "$0" info http://127.0.0.1:1/a 2>&1', fsmount]
    assert tool(*url).endswith(b"pip install 'fsmount[remote]'\n")

    install = ["sh", "-c", '"$0" install --root "$1" 2>&1', fsmount, tmp_path / "root"]
    if not os.geteuid():
        assert b"another user can change" not in tool(*install)
    next(venv.glob("lib/*/site-packages/msgpack/__init__.py")).chmod(0o666)
    assert b"another user can change" in tool(*install)
