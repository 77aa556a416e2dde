"""A stream with a cursor, for code that wants a file."""

from __future__ import annotations

import errno
import io
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

from fsmount.errors import DamageError
from fsmount.limits import MIB
from fsmount.streams.base import Stream
from fsmount.streams.codecs import crc32
from fsmount.streams.summed import BAD_CRC

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer


class StreamReader(io.RawIOBase):
    """Reads are whole or they raise: a short read always means the end of the file."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._stream.size}
        if whence not in origins or origins[whence] + offset < 0:
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        self._position = origins[whence] + offset
        return self._position

    def readinto(self, buffer: WriteableBuffer) -> int:
        if self.closed:
            raise ValueError("read from a closed file")
        view = memoryview(buffer).cast("B")[: max(0, self._stream.size - self._position)]
        if view:
            self._stream.read_into(self._position, view)
            self._position += len(view)
        return len(view)

    def read(self, size: int | None = -1) -> bytes:
        left = max(0, self._stream.size - self._position)
        data = bytearray(left if size is None or size < 0 else min(size, left))
        self.readinto(data)
        return bytes(data)

    def readall(self) -> bytes:
        return self.read()


def blocks(stream: Stream, crc: int | None = None) -> Iterator[memoryview]:
    """All of the stream in order, up to the last good byte before any damage.

    Each block is valid until the next is asked for. A `crc` is checked after the last.
    """
    buffer = memoryview(bytearray(min(MIB, stream.size)))
    summed = 0
    for offset in range(0, stream.size, MIB):
        block = buffer[: stream.size - offset]
        try:
            stream.read_into(offset, block)
        except DamageError as damage:
            yield block[: max(0, damage.start - offset)]
            raise
        if crc is not None:
            summed = crc32(block, summed)
        yield block
    if crc not in (None, summed):
        raise DamageError(BAD_CRC)
