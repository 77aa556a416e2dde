"""An AFF file is a header and a chain of named segments. All integers are big-endian."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import NamedTuple

from fsmount.doubts import Doubts, Kind
from fsmount.progress import Progress
from fsmount.streams.places import Source

FILE_MAGIC = b"AFF10\r\n\0"
SEGMENT_MAGIC = b"AFF\0"
_HEAD = struct.Struct(">4sIII")  # magic, name length, data length, argument
_TAIL = struct.Struct(">4sI")  # magic, length of the whole segment
_TAIL_MAGIC = b"ATT\0"
_LONGEST_NAME = 1024  # AFFLIB's own limit is 63


class Segment(NamedTuple):
    name: bytes
    argument: int
    file: Source
    offset: int  # of the data
    length: int

    @property
    def start(self) -> int:
        return self.offset - len(self.name) - _HEAD.size

    @property
    def end(self) -> int:
        return self.offset + self.length + _TAIL.size


def walk(file: Source, doubts: Doubts, progress: Progress) -> Iterator[Segment]:
    """Every whole segment, in order."""
    position = len(FILE_MAGIC)
    if file.size < position or file.read(0, position) != FILE_MAGIC:
        position = 0
        doubts.add(Kind.LOST_HEADER, f"{file.path} lacks the AFF file header")
    while segment := _segment_at(file, position):
        yield segment
        progress.advance(segment.end - position)
        position = segment.end
    if position == file.size:
        return
    survivors = _walk_back(file, position)
    if survivors:
        message = f"bytes {position}-{survivors[0].start - 1} of {file.path} hold no sound segment"
        doubts.add(Kind.DAMAGED_INDEX, message)
    else:
        message = f"{file.path} is truncated or damaged at byte {position}; what is whole is shown"
        doubts.add(Kind.TRUNCATED, message)
    yield from survivors


def _segment_at(file: Source, position: int) -> Segment | None:
    if position + _HEAD.size > file.size:
        return None
    magic, name_length, length, argument = _HEAD.unpack(file.read(position, _HEAD.size))
    offset = position + _HEAD.size + name_length
    end = offset + length + _TAIL.size
    if magic != SEGMENT_MAGIC or name_length > _LONGEST_NAME or end > file.size:
        return None
    if _TAIL.unpack(file.read(end - _TAIL.size, _TAIL.size)) != (_TAIL_MAGIC, end - position):
        return None
    return Segment(
        bytes(file.read(position + _HEAD.size, name_length)), argument, file, offset, length
    )


def _walk_back(file: Source, damage: int) -> list[Segment]:
    """The segments after `damage`, by their tails.

    Searching forward for the next header could land in an AFF file that is itself on the
    imaged disk, and serve its pages as ours.
    """
    found: list[Segment] = []
    end = file.size
    while end - damage > _TAIL.size:
        _, total = _TAIL.unpack(file.read(end - _TAIL.size, _TAIL.size))
        segment = _segment_at(file, end - total) if end - total > damage else None
        if segment is None or segment.end != end:
            break
        found.append(segment)
        end = segment.start
    if end - damage > len(FILE_MAGIC) and file.read(end - 8, 8) == FILE_MAGIC:
        return []  # the file was cut at the very end of a segment of such an inner file
    return found[::-1]
