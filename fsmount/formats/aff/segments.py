"""An AFF file is a header and a chain of named segments. All integers are big-endian."""

from __future__ import annotations

import struct
from typing import NamedTuple

from fsmount.errors import DamageError, SourceError
from fsmount.streams.places import Source

FILE_MAGIC = b"AFF10\r\n\0"
SEGMENT_MAGIC = b"AFF\0"
TAIL_MAGIC = b"ATT\0"
TAIL = struct.Struct(">4sI")  # magic, length of the whole segment
_HEAD = struct.Struct(">4sIII")  # magic, name length, data length, argument
ENCRYPTED = b"/aes256"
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
    def header(self) -> bytes:
        return _HEAD.pack(SEGMENT_MAGIC, len(self.name), self.length, self.argument) + self.name

    @property
    def end(self) -> int:
        return self.offset + self.length + TAIL.size


def claim_at(file: Source, position: int) -> Segment | None:
    """What the header there says, which may reach past the end of the file."""
    try:
        magic, name_length, length, argument = _HEAD.unpack(file.read(position, _HEAD.size))
        if magic != SEGMENT_MAGIC or name_length > _LONGEST_NAME:
            return None
        name = bytes(file.read(position + _HEAD.size, name_length))
    except DamageError:
        return None
    return Segment(name, argument, file, position + _HEAD.size + name_length, length)


def segment_at(file: Source, position: int) -> Segment | None:
    """None unless its tail agrees with its header."""
    segment = claim_at(file, position)
    if segment is None or (end := segment.end) > file.size:
        return None
    try:
        tail = TAIL.unpack(file.read(end - TAIL.size, TAIL.size))
    except SourceError:
        return segment  # a bad sector says nothing against the header, and fails by itself
    return segment if tail == (TAIL_MAGIC, end - position) else None


def ends_with_segment(file: Source) -> bool:
    try:
        magic, total = TAIL.unpack(file.read(file.size - TAIL.size, TAIL.size))
    except DamageError:
        return False
    last = segment_at(file, file.size - total) if magic == TAIL_MAGIC else None
    return last is not None and last.end == file.size
