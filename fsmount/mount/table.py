"""What is mounted where, from the kernel's own list. Reading it touches no mount."""

from __future__ import annotations

import errno
import os
import re
from typing import NamedTuple

from fsmount.mount.settings import FILE_SYSTEM_TYPE

_ESCAPE = re.compile(rb"\\([0-7]{3})")


class Mount(NamedTuple):
    point: str
    kind: str
    source: str
    device: str  # major:minor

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
        fields = line.split(b" ")
        kind, source = fields[fields.index(b"-", 6) + 1 :][:2]
        found.append(Mount(*map(_unescape, (fields[4], kind, source, fields[2]))))
    return found


def mount_at(point: str) -> Mount | None:
    """The topmost mount at this real path. An automount trigger is only a place for one."""
    top = next((mount for mount in reversed(mounts()) if mount.point == point), None)
    return None if top is None or top.kind == "autofs" else top


def mount_holding(path: str) -> Mount | None:
    holders = [mount for mount in reversed(mounts()) if is_within(path, mount.point)]
    return max(holders, key=lambda mount: len(mount.point), default=None)


def is_within(path: str, folder: str) -> bool:
    return path == folder or path.startswith(folder.rstrip("/") + "/")


def _unescape(field: bytes) -> str:
    return os.fsdecode(_ESCAPE.sub(lambda match: bytes([int(match[1], 8)]), field))
