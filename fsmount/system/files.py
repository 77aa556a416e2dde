"""What is installed, and where."""

from __future__ import annotations

import re
import shlex
import sys
from pathlib import Path
from typing import NamedTuple

from click.shell_completion import BashComplete

import fsmount
from fsmount.system.manual import Interface, manual_page

# How the units in the source tree start fsmount.
_UNIT_COMMAND = "/usr/bin/env fsmount"
_SERVICE = "fsmount@.service"
# Made empty, for the administrator to fill.
FOLDERS = ("etc/fsmount",)


class File(NamedTuple):
    path: str  # from the root
    text: str
    mode: int = 0o644


def interpreter() -> list[str]:
    # Isolated, so that neither the caller's environment nor its folder decides what root runs.
    return [sys.executable, "-I"]


def to_install(root: str, interface: Interface) -> list[File]:
    # mount(8) looks in /sbin, which on most systems is a link to /usr/sbin.
    is_split = Path(root, "sbin").is_dir() and not Path(root, "sbin").is_symlink()
    sbin = "sbin" if is_split else "usr/sbin"
    helper = f'#!/bin/sh\nexec {shlex.join(interpreter())} -m fsmount.cli.helper "$@"\n'
    completion = BashComplete(interface.commands, {}, "fsmount", "_FSMOUNT_COMPLETE")
    files = [
        File(f"{sbin}/mount.fsmount", helper, 0o755),
        File(f"{sbin}/mount.fuse.fsmount", helper, 0o755),
        File("usr/local/share/man/man1/fsmount.1", manual_page(interface)),
        File("usr/local/share/man/man8/mount.fsmount.8", ".so man1/fsmount.1\n"),
        File("usr/local/share/bash-completion/completions/fsmount", completion.source()),
    ]
    command = " ".join(map(_unit_word, [*interpreter(), "-m", "fsmount"]))
    for unit in sorted(_units().iterdir()):
        text = unit.read_text(encoding="utf-8").replace(_UNIT_COMMAND, command)
        folder = "lib/systemd/system" if unit.name == _SERVICE else "share/doc/fsmount/examples"
        files.append(File(f"usr/local/{folder}/{unit.name}", text))
    return files


def _units() -> Path:
    """A wheel has them inside the package; a checkout, beside it."""
    package = Path(fsmount.__file__).parent
    return package / "systemd" if (package / "systemd").is_dir() else package.parent / "systemd"


def _unit_word(word: str) -> str:
    word = word.replace("%", "%%")
    return (
        word if re.fullmatch(r"[\w/.%+-]+", word) else '"' + re.sub(r'(["\\])', r"\\\1", word) + '"'
    )
