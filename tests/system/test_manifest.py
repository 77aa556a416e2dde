import hashlib
import json
import os
import re
import subprocess
import sys

import pytest

from tests.support.commands import FSMOUNT, files_under, fsmount, refusal
from tests.support.disks import tool

HELPER = "usr/sbin/mount.fsmount"


def test_uninstall_removes_exactly_what_was_written(tmp_path):
    (tmp_path / "usr/sbin").mkdir(parents=True)
    (tmp_path / "usr/sbin/other").touch()
    before = set(tmp_path.rglob("*"))
    for _ in range(2):
        wrote = fsmount("install", "--root", tmp_path).out
    files = {str(tmp_path / name) for name in files_under(tmp_path) if "other" not in name}
    assert {line.removeprefix("wrote ") for line in wrote.splitlines()} == files
    assert os.access(tmp_path / HELPER, os.X_OK)
    assert (tmp_path / "etc/fsmount").is_dir()
    removed = fsmount("install", "--root", tmp_path, "--uninstall").out
    assert {line.removeprefix("removed ") for line in removed.splitlines()} == files
    assert set(tmp_path.rglob("*")) == before


def test_a_file_that_was_changed_is_never_lost(tmp_path):
    fsmount("install", "--root", tmp_path)
    (tmp_path / HELPER).write_text("mine")
    assert "would be lost" in refusal("install", "--root", tmp_path)
    assert "left in place" in fsmount("install", "--root", tmp_path, "--uninstall").err
    assert files_under(tmp_path) == {HELPER: b"mine"}


def test_the_manual(tmp_path):
    fsmount("install", "--root", tmp_path)
    manual = tool("man", "--warnings", "-M", tmp_path / "usr/local/share/man", "mount.fsmount")
    assert all(word in manual for word in (b"fsmount bodyfile", b"cache_size=SIZE", b"EXIT STATUS"))


def test_the_manual_explains_fstab_and_every_key_and_has_no_empty_entry(tmp_path):
    fsmount("install", "--root", tmp_path)
    page = (tmp_path / "usr/local/share/man/man1/fsmount.1").read_text()
    entries = dict(re.findall(r"^\.TP\n\\fB\\&(.*)\\fR\n\\&(.*)", page, re.MULTILINE))
    assert len(entries) > 30
    assert all(entries.values())
    unit = (tmp_path / "usr/local/lib/systemd/system/fsmount@.service").read_text()
    assert set(re.findall(r"\$\{(\w+)\}", unit)) <= entries.keys()
    assert re.search(r"/mnt/case +fuse.fsmount +\S*nofail\S* +0 0", page)


def test_uninstall_keeps_the_administrators_settings(tmp_path):
    fsmount("install", "--root", tmp_path)
    (tmp_path / "etc/fsmount/case.conf").write_text("mine")
    fsmount("install", "--root", tmp_path, "--uninstall")
    assert files_under(tmp_path) == {"etc/fsmount/case.conf": b"mine"}


def test_completion_in_bash(tmp_path):
    fsmount("install", "--root", tmp_path)
    script = """
        source usr/local/share/bash-completion/completions/fsmount
        COMP_WORDS=(fsmount bodyfile --dialect m) COMP_CWORD=3
        _fsmount_completion "$1" && echo "${COMPREPLY[@]}"
    """
    assert tool("bash", "-c", script, "-", FSMOUNT, cwd=tmp_path) == b"mactime\n"


@pytest.mark.parametrize("action", [[], ["--uninstall"]])
def test_what_version_0_1_installed(tmp_path, disk, action):
    helper = tmp_path / "usr/sbin/mount.fsmount"
    manifest = tmp_path / "usr/local/share/fsmount/installed.json"
    script = f'#!/bin/sh\nexec {sys.executable} -I -m fsmount.cli.helper "$@"\n'
    files = {"usr/sbin/mount.fsmount": hashlib.sha256(script.encode()).hexdigest()}
    for path, text in {
        helper: script,
        manifest: json.dumps({"version": 1, "files": files, "folders": ["usr/sbin"]}),
    }.items():
        path.parent.mkdir(parents=True)
        path.write_text(text)
    assert subprocess.run(["sh", helper, disk, tmp_path / "usr", "-f"]).returncode == 0
    fsmount("install", "--root", tmp_path, *action)
    assert helper.exists() == helper.parent.exists() == manifest.exists() == (not action)
