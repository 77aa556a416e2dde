"""What is mounted where, from the kernel's own list. Reading it touches no mount."""

from __future__ import annotations

import errno
import os
import re
from typing import NamedTuple

from fsmount.errors import MountError
from fsmount.mount.settings import FILE_SYSTEM_TYPE

_ESCAPE = re.compile(rb"\\([0-7]{3})")


class Mount(NamedTuple):
    point: str
    kind: str
    source: str
    device: str  # major:minor
    root: str  # the folder that it shows. A bind mount may show less than /
    options: tuple[str, ...]

    @property
    def is_ours(self) -> bool:
        return self.kind == FILE_SYSTEM_TYPE

    def is_stale(self) -> bool:
        """Whether its daemon has died. `stat` would not tell, as the kernel has it cached."""
        try:
            os.statvfs(self.point)
        except OSError as error:
            return error.errno in (errno.ENOTCONN, errno.ECONNABORTED)
        return False


def mounts() -> list[Mount]:
    try:
        with open("/proc/self/mountinfo", "rb") as file:
            lines = file.read().split(b"\n")[:-1]
    except OSError:
        return []
    found = []
    for line in lines:
        _, _, device, root, point, own_options, *rest = map(_unescape, line.split(b" "))
        kind, source, shared_options = rest[rest.index("-") + 1 :][:3]
        options = tuple(f"{own_options},{shared_options}".split(","))
        found.append(Mount(point, kind, source, device, root, options))
    return found


def mount_at(point: str) -> Mount | None:
    """The topmost mount at this real path. An automount trigger is only a place for one."""
    top = next((mount for mount in reversed(mounts()) if mount.point == point), None)
    return None if top is None or top.kind == "autofs" else top


def mount_holding(path: str) -> Mount | None:
    holders = [mount for mount in reversed(mounts()) if is_within(path, mount.point)]
    return max(holders, key=lambda mount: len(mount.point), default=None)


def mounts_of(device: str) -> list[Mount]:
    """Where a mount of ours is, the newest first. It may have been moved, or bound elsewhere."""
    return [mount for mount in reversed(mounts()) if mount.is_ours and mount.device == device]


def whole_mount(mount: Mount) -> Mount:
    """Only the whole of a mount has its control folder."""
    for each in (mount, *mounts_of(mount.device)):
        if each.root == "/" and mount_at(each.point) == each:
            return each
    raise MountError(
        f"{mount.point} shows only {mount.root} of a mount, and the whole is not mounted here. "
        f"Give its source, {mount.source}"
    )


def is_within(path: str, folder: str) -> bool:
    return path == folder or path.startswith(folder.rstrip("/") + "/")


def _unescape(field: bytes) -> str:
    return os.fsdecode(_ESCAPE.sub(lambda match: bytes([int(match[1], 8)]), field))
