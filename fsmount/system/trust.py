"""Whether this copy of fsmount is fit to be run by root."""

from __future__ import annotations

import os
import stat
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path

import fsmount
from fsmount.errors import MountError
from fsmount.system.files import interpreter


def check_importable() -> None:
    command = [*interpreter(), "-c", "import fsmount.cli.helper"]
    if subprocess.run(command, capture_output=True, check=False).returncode:
        raise MountError(
            "mount(8) would not find this copy of fsmount, as it depends on PYTHONPATH or on a "
            "user's own packages. Install fsmount in a virtual environment"
        )


def changeable_by_others() -> Path | None:
    """The first file or folder of the code that somebody other than root can change."""
    for path, leads_to_code in _paths():
        try:
            status = path.stat()
        except OSError:
            continue
        # In a sticky folder such as /tmp nobody can replace another's entry.
        is_sticky = leads_to_code and status.st_mode & stat.S_ISVTX
        writers = status.st_mode & (stat.S_IWOTH | (stat.S_IWGRP if status.st_gid else 0))
        if status.st_uid or (writers and not is_sticky):
            return path
    return None


def _paths() -> Iterator[tuple[Path, bool]]:
    libraries = {sysconfig.get_path(name) for name in ("purelib", "platlib", "stdlib")}
    trees = [Path(fsmount.__file__).parent, *map(Path, sorted(libraries))]
    singles = [Path(sys.executable), Path(sys.prefix, "pyvenv.cfg")]
    for path in (*singles, *trees):
        yield from ((folder, True) for folder in (*path.parents, *path.resolve().parents))
        yield path, False
    for tree in trees:
        for folder, folders, files in os.walk(tree):
            yield from ((Path(folder, name), False) for name in folders + files)
