"""Finds out why a mount would fail before any time is spent on the evidence."""

from __future__ import annotations

import os
import shutil
import stat
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from fsmount.errors import MountError
from fsmount.mount.settings import MountSettings
from fsmount.mount.table import is_within, mount_at
from fsmount.streams.remote.urls import is_url

_DEVICE = "/dev/fuse"
_CONFIGURATION = "/etc/fuse.conf"
_SHARING = {"allow_other", "allow_root"}
_SYSTEM_PATH = "/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin"


def find_program(name: str) -> str:
    """mount(8) and systemd may give us no PATH."""
    path = shutil.which(name, path=_SYSTEM_PATH) or shutil.which(name)
    if path is None:
        package = "fuse3" if name == "fusermount3" else "mount"
        raise MountError(f"{name} is not installed. Install it: apt install {package}")
    return path


def without_allow_root(settings: MountSettings) -> MountSettings:
    """For root. It would only trade the kernel's guard against other users for a weaker one."""
    if "allow_root" not in settings.fuse_options:
        return settings
    kept = [option for option in settings.fuse_options if option not in _SHARING]
    return replace(settings, fuse_options=kept)


def check_system(settings: MountSettings) -> None:
    if not os.path.exists(_DEVICE):
        raise MountError(
            f"{_DEVICE} does not exist. Run `modprobe fuse`, or give the container that device"
        )
    try:
        os.close(os.open(_DEVICE, os.O_RDWR))
    except OSError as error:
        raise MountError(
            f"cannot open {_DEVICE}: {error.strerror}. Mount as root, or `chmod 666 {_DEVICE}`"
        ) from None
    if os.geteuid():
        find_program("fusermount3")
        if settings.nosymfollow:
            raise MountError("only root can mount with nosymfollow. Use -o symlinks=confined")
        shared = _SHARING.intersection(settings.fuse_options)
        if shared and not _users_may_share():
            raise MountError(
                f"{shared.pop()} is not permitted. "
                f"Add the line user_allow_other to {_CONFIGURATION}, or mount as root"
            )


def _users_may_share() -> bool:
    try:
        lines = Path(_CONFIGURATION).read_bytes().splitlines()
    except OSError as error:
        return isinstance(error, PermissionError)  # fusermount3 can read it, and will say
    return any(line.partition(b"#")[0].strip() == b"user_allow_other" for line in lines)


def check_mount_point(point: str, settings: MountSettings) -> list[str]:
    """Returns what is worth a warning."""
    if mounted := mount_at(point):
        if mounted.is_ours and mounted.is_stale():
            raise MountError(f"{point} has a stale mount. Clear it: fsmount umount {point}")
        raise MountError(f"{point} is in use: {mounted.source} is already mounted there")
    try:
        if not stat.S_ISDIR(os.stat(point).st_mode):
            raise MountError(f"the mount point {point} is not a folder")
        if os.geteuid() and not os.access(point, os.W_OK):
            raise MountError(
                f"you may not write to {point}, so may not mount on it. Use your own folder"
            )
        is_empty = not os.access(point, os.R_OK) or not os.listdir(point)
    except FileNotFoundError:
        raise MountError(f"the mount point {point} does not exist. Create it with mkdir") from None
    except OSError as error:
        raise MountError(f"cannot use the mount point {point}: {error.strerror}") from None
    warnings = (
        [] if is_empty else [f"{point} is not empty; its files are hidden until it is unmounted"]
    )
    if "allow_other" in settings.fuse_options and _is_open_to_all(point):
        message = (
            f"with allow_other every local user can read {point}. "
            "To admit one group, mount below a folder of that group with mode 0750"
        )
        if settings.guarded:
            raise MountError(message)
        warnings.append(message)
    return warnings


def _is_open_to_all(point: str) -> bool:
    return all(folder.stat().st_mode & stat.S_IXOTH for folder in Path(point).parents)


def check_hides_nothing(point: str, sources: Iterable[str]) -> None:
    """A daemon that looked for its source under its own mount would wait for itself."""
    for source in (source for source in sources if not is_url(source)):
        real = os.path.realpath(source)
        if is_within(real, point) or is_within(os.path.abspath(source), point):
            raise MountError(
                f"a mount on {point} would hide the source {source}. Use another folder"
            )
        if is_within(point, real):
            raise MountError(f"the mount point {point} is inside the source. Use another folder")
