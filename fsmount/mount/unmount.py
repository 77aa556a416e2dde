"""Unmounting, from outside the daemon."""

from __future__ import annotations

import os
import subprocess

from fsmount.errors import MountError
from fsmount.mount.preflight import find_program
from fsmount.mount.table import mount_at


def unmount(mount_point: str, only_stale: bool = False) -> None:
    point = os.path.realpath(mount_point)
    mounted = mount_at(point)
    is_stale = bool(mounted and mounted.is_ours and mounted.is_stale())
    if only_stale and not is_stale:
        return
    if mounted is None:
        raise MountError(f"{point} is not mounted")
    if not mounted.is_ours:
        raise MountError(f"{point} is not an fsmount mount, but {mounted.kind}. Use umount")
    # Whoever still has files open on a stale mount can no longer read them, so it is detached.
    if os.geteuid():
        command = [find_program("fusermount3"), "-uz" if is_stale else "-u"]
    else:
        command = [find_program("umount"), "-il" if is_stale else "-i"]
    done = subprocess.run(
        [*command, "--", point], capture_output=True, env={"LC_ALL": "C"}, check=False
    )
    cause = os.fsdecode(done.stderr).strip()
    if done.returncode and "busy" in cause.rpartition(point)[2]:
        raise MountError(
            f"{point} is busy. Close its files, leave its folders and detach its loop devices"
        )
    if done.returncode:
        raise MountError(f"cannot unmount {point}: {cause}")
