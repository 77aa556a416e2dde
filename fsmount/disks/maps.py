"""A file as a map over its volume. Parsers say where data lies; streams read it."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from fsmount.disks import limits
from fsmount.disks.faults import FAULTS, Lost, cause
from fsmount.errors import DamageError
from fsmount.streams.base import Missing, Slice, Stream
from fsmount.streams.deferred import Deferred
from fsmount.streams.fill import ENDLESS, ZEROS
from fsmount.streams.mapped import Extents, MappedStream

_BATCH = 64 * 1024
UNMAPPED = Missing(ENDLESS, "the file system does not say where this data lies")
_OUTSIDE = Missing(ENDLESS, "the file system places this data outside the volume")


class FileMap:
    """Takes a file's extents in order. What lies past `size` is left out."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.end = 0  # of the last extent
        self._extents = Extents()
        self._targets: dict[Stream, int] = {}

    def add(self, start: int, length: int, target: Stream, offset: int) -> None:
        if start < self.end:
            raise DamageError("its extents overlap, or are out of order")
        self.end = start + length
        length = min(length, self.size - start)
        if length > 0:
            if not 0 <= offset < target.size:
                target, offset = _OUTSIDE, start
            number = self._targets.setdefault(target, len(self._targets))
            self._extents.append(start, length, offset, number)
            limits.EXTENTS.check(len(self._extents.starts))

    def fill(self, start: int, length: int, target: Stream = ZEROS) -> None:
        """`target` has the file's own offsets."""
        self.add(start, length, target, start)

    def lose(self, start: int, length: int, reason: str) -> None:
        self.fill(start, length, Missing(ENDLESS, reason))

    def stream(self, gap: Stream = UNMAPPED) -> Stream:
        """`gap` shows wherever there is no extent."""
        extents, targets = self._extents, list(self._targets)
        if len(extents.starts) == 1 and extents.lengths[0] == self.size:
            return Slice(targets[0], extents.target_offsets[0], self.size)
        return MappedStream(self.size, extents, targets, gap)


def valid_up_to(stream: Stream, valid: int, mapped: int, rest: Stream = ZEROS) -> Stream:
    """Past a file's valid length lies whatever was on the disk before. That is not its content.

    It ends with what is `mapped`, so that a false size cannot make endless zeros.
    """
    if valid >= min(mapped, stream.size):
        return stream
    shown = FileMap(stream.size)
    shown.fill(0, valid, stream)
    shown.fill(valid, mapped - valid, rest)
    return shown.stream(stream)


def mapped_later(size: int, locate: Callable[[], Stream]) -> Stream:
    """`locate` is called by the first read, and may raise any of `FAULTS`."""

    def opener() -> Stream:
        try:
            return locate()
        except FAULTS as fault:
            return Missing(size, cause(fault))

    return Deferred(size, opener)


def blocks_of(stream: Stream, size: int, lost: Lost) -> Iterator[tuple[int, bytes]]:
    """The offset and the bytes of each block. One that cannot be read costs only itself."""
    offset, step = 0, max(1, _BATCH // size) * size
    while offset < stream.size:
        batch, resume = bytearray(min(step, stream.size - offset)), offset + step
        try:
            stream.read_into(offset, memoryview(batch))
        except DamageError as damage:
            lost(cause(damage))
            batch = batch[: max(0, damage.start - offset) // size * size]
            resume = max(offset + size, -(-damage.end // size) * size)
        data = bytes(batch)
        yield from ((offset + at, data[at : at + size]) for at in range(0, len(data), size))
        offset = resume
