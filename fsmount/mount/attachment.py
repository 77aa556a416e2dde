"""What the daemon does to its own mount, where libfuse cannot."""

from __future__ import annotations

import ctypes
import os
import subprocess

from fsmount.errors import MountError
from fsmount.mount.preflight import find_program
from fsmount.mount.table import mount_at, mounts_of

# From <sys/mount.h>.
_MS_FLAGS = {"ro": 1, "nosuid": 2, "nodev": 4, "noexec": 8}
_MS_REMOUNT, _MS_NOSYMFOLLOW, _MS_BIND = 32, 256, 4096
_MNT_DETACH, _UMOUNT_NOFOLLOW = 2, 8

_libc = ctypes.CDLL(None, use_errno=True)


def forbid_following_links(point: str) -> None:
    """libfuse does not pass nosymfollow on. A bind remount sets it, and clears what it omits."""
    flags = _MS_REMOUNT | _MS_BIND | _MS_NOSYMFOLLOW
    flags |= sum(flag for name, flag in _MS_FLAGS.items() if name in _options_at(point))
    if _libc.mount(None, os.fsencode(point), None, ctypes.c_ulong(flags), None):
        raise MountError(f"cannot set nosymfollow on {point}: {os.strerror(ctypes.get_errno())}")
    if "nosymfollow" not in _options_at(point):
        raise MountError("nosymfollow needs Linux 5.10 or later. Use -o symlinks=confined")


def _options_at(point: str) -> tuple[str, ...]:
    mounted = mount_at(point)
    return mounted.options if mounted else ()


def detach_everywhere(device: str, is_connected: bool) -> None:
    """Even where it is busy. libfuse goes by the old path, and does nothing after `umount -f`.

    Once we are disconnected the device number may be another daemon's, whose mount answers.
    """
    for mount in mounts_of(device):
        if mount_at(mount.point) == mount and (is_connected or mount.is_stale()):
            detach(mount.point)
    if is_connected and (left := mounts_of(device)):
        point = left[0].point
        raise MountError(f"{point} lies under another mount, and is left stale. Unmount both")


class Survivor:
    """A process that clears our mount if we are killed. It forks, so make it before any thread.

    fusermount3 should do that, but 3.14 may not look into a user's mount, and gives up if it
    looks while we are still dying.
    """

    def __init__(self) -> None:
        reader, self._writer = os.pipe()
        if os.fork():
            os.close(reader)
            return
        try:
            os.setsid()
            os.chdir("/")
            os.dup2(reader, 0)
            for channel in (1, 2):
                os.dup2(os.open(os.devnull, os.O_WRONLY), channel)
            os.closerange(3, max(map(int, os.listdir("/proc/self/fd"))) + 1)
            with open(0, encoding="ascii", closefd=False) as pipe:
                device = pipe.read()  # which ends when the daemon does
            detach_everywhere(device, is_connected=False)
        finally:
            os._exit(0)

    def watch_over(self, device: str) -> None:
        os.write(self._writer, device.encode())


def detach(point: str) -> None:
    if not _libc.umount2(os.fsencode(point), _MNT_DETACH | _UMOUNT_NOFOLLOW):
        return
    cause = os.strerror(ctypes.get_errno())
    if os.geteuid():
        command = [find_program("fusermount3"), "-uz", "--", point]
        done = subprocess.run(command, capture_output=True, check=False)
        if not done.returncode:
            return
        cause = os.fsdecode(done.stderr).strip() or "fusermount3 failed"
    if (mounted := mount_at(point)) and mounted.is_ours:
        raise MountError(f"cannot unmount {point}: {cause}. Clear it: fsmount umount {point}")
