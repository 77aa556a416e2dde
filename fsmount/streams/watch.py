"""Notices that a file is no longer the one that was opened."""

from __future__ import annotations

import os
import stat

_SAMPLE = 4096


class Watch:
    def __init__(self, descriptor: int, status: os.stat_result) -> None:
        self._opened_as = status
        self._checked_at = status.st_ctime_ns
        self._ends = self._sample(descriptor)
        self.change = ""  # what happened to it, which is never taken back

    def is_unchanged(self, descriptor: int) -> bool:
        now, then = os.fstat(descriptor), self._opened_as
        if now.st_ctime_ns == self._checked_at and now.st_mtime_ns == then.st_mtime_ns:
            return not self.change
        if stat.S_ISBLK(now.st_mode):  # its times are those of the node, which udev touches
            return True
        # A rename moves only the change time. So does a copy that puts the old mtime back.
        if version_of(now) != version_of(then) or self._ends_differ(descriptor):
            self.change = "has shrunk" if now.st_size < then.st_size else "has changed"
        self._checked_at = now.st_ctime_ns
        return not self.change

    def _ends_differ(self, descriptor: int) -> bool:
        pairs = zip(self._ends, self._sample(descriptor), strict=True)
        return any(then != now and None not in (then, now) for then, now in pairs)

    def _sample(self, descriptor: int) -> list[int | None]:
        """A digest of the first page and of the last, where they can be read."""
        digests: list[int | None] = []
        for offset in (0, max(0, self._opened_as.st_size - _SAMPLE)):
            try:
                digests.append(hash(os.pread(descriptor, _SAMPLE, offset)))
            except OSError:
                digests.append(None)
        return digests


def version_of(status: os.stat_result) -> tuple[int, int]:
    """Not the inode number, which FAT and some shares make up anew."""
    return (0, 0) if stat.S_ISBLK(status.st_mode) else (status.st_size, status.st_mtime_ns)
