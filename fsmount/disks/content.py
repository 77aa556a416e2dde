"""The content of a file in a file system."""

from __future__ import annotations

import threading
from typing import Any

import pytsk3

from fsmount.disks.tsk import TskImage
from fsmount.errors import DamageError, moved
from fsmount.streams.base import Stream

DEFAULT_DATA = (int(pytsk3.TSK_FS_ATTR_TYPE_DEFAULT), -1)


class FileContent(Stream):
    def __init__(
        self,
        file: Any,
        attribute: tuple[int, int],
        size: int,
        block_size: int,
        image: TskImage,
        lock: threading.RLock,
    ) -> None:
        """`attribute` is the type and number of the data stream."""
        self.size = size
        self._file = file
        self._attribute = attribute
        self._block_size = block_size
        self._image = image
        self._lock = lock
        self._lost = self._find_lost_runs()

    def _find_lost_runs(self) -> list[tuple[int, int]]:
        """Where NTFS no longer says where data lies, the library gives zeros.

        It marks ext4's holes in the same way, and those are content.
        """
        if self._file.info.fs_info.ftype != pytsk3.TSK_FS_TYPE_NTFS:
            return []
        kind, number = self._attribute
        return [
            (run.offset * self._block_size, (run.offset + run.len) * self._block_size)
            for attribute in self._file
            if number < 0 or (int(attribute.info.type), attribute.info.id) == (kind, number)
            if attribute.info.flags & pytsk3.TSK_FS_ATTR_NONRES
            for run in attribute
            if run.flags & pytsk3.TSK_FS_ATTR_RUN_FLAG_FILLER
        ]

    def read_into(self, offset: int, buffer: memoryview) -> None:
        with self._lock:
            if self._fill(offset, buffer) is None:
                return
            # Go again block by block, to lose no more than is damaged.
            while buffer:
                count = self._block_size - offset % self._block_size
                if damage := self._fill(offset, buffer[:count]):
                    start = offset - offset % self._block_size
                    raise moved(damage, start, min(self.size, start + self._block_size))
                offset, buffer = offset + count, buffer[count:]

    def _fill(self, offset: int, buffer: memoryview) -> DamageError | None:
        if any(start < offset + len(buffer) and offset < end for start, end in self._lost):
            return DamageError("the file system does not say where this data lies")
        self._image.damage = None
        try:
            data = self._file.read_random(offset, len(buffer), *self._attribute)
        except OSError:
            data = b""
        if len(data) != len(buffer):
            return self._image.damage or DamageError("the file system is damaged here")
        buffer[:] = data
        return None
