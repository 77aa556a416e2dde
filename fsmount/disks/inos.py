"""st_ino inside a disk. It must not depend on the order in which folders are entered."""

from __future__ import annotations

import hashlib

# So it is composed: the kind of entry, the file system's place, a stream's number, and the inode.
_STREAM, _INODE_ZERO, _REPEAT = 1 << 61, 1 << 60, 1 << 59
_PLACE_SHIFT, _STREAM_SHIFT = 48, 32
_PLACES = _REPEAT >> _PLACE_SHIFT
# What does not fit gets 63 bits of a hash, in the half of the numbers that nothing else uses.
_HASHED = 1 << 63


class Inos:
    def __init__(self, place: int) -> None:
        self._place = place
        self._base = place << _PLACE_SHIFT
        self._room = 1 << _PLACE_SHIFT if place < _PLACES else 0

    def of(self, inode: int, stream: int | None = None, is_repeat: bool = False) -> int:
        if 0 < inode < self._room and stream is None and not is_repeat:  # nearly always
            return self._base + inode
        room = _PLACE_SHIFT if stream is None else _STREAM_SHIFT
        if inode >> room or self._place >= _PLACES or (stream or 0) >> _PLACE_SHIFT - _STREAM_SHIFT:
            text = repr((self._place, inode, stream, is_repeat)).encode()
            return _HASHED | int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "big")
        kind = _REPEAT * is_repeat if stream is None else _STREAM | stream << _STREAM_SHIFT
        return kind | self._base | (inode or _INODE_ZERO)
