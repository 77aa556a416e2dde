"""The names in a folder's blocks, and those that deletion left between them."""

from __future__ import annotations

import stat
import struct
from collections.abc import Iterator

from fsmount.errors import DamageError

# inode, length of the record, length of the name, type
_RECORD = struct.Struct("<IHBB")
_KINDS = dict(
    enumerate(
        (
            stat.S_IFREG,
            stat.S_IFDIR,
            stat.S_IFCHR,
            stat.S_IFBLK,
            stat.S_IFIFO,
            stat.S_IFSOCK,
            stat.S_IFLNK,
        ),
        1,
    )
)
_LARGEST_BLOCK = 65536
Name = tuple[bytes, int, int]  # with its inode, and the type of file if that is recorded


def _records(block: bytes) -> Iterator[tuple[int, int, int, int, int]]:
    at, size, unpack = 0, len(block), _RECORD.unpack_from
    while at < size:
        inode, step, length, kind = unpack(block, at)
        if size == _LARGEST_BLOCK and (step == 0xFFFF or (not step and inode)):
            step = size
        if step < 8 + length or step & 3 or at + step > size:
            raise DamageError("a block of it is corrupt")
        yield at, step, inode, length, kind
        at += step


def names(block: bytes) -> Iterator[Name]:
    for at, _, inode, length, kind in _records(block):
        if inode:
            yield block[at + 8 : at + 8 + length], inode, _KINDS.get(kind, 0)


def is_index(block: bytes) -> bool:
    """A node of the hashed index hides in one nameless record, as does the root after `..`."""
    return block[:8] == _RECORD.pack(0, min(len(block), 0xFFFF), 0, 0)


def deleted_names(block: bytes, most_inodes: int) -> Iterator[Name]:
    """A deleted record is swallowed by the one before it. The first of a block loses its inode."""
    for at, step, inode, length, kind in _records(block):
        if not inode and length:
            yield block[at + 8 : at + 8 + length], 0, _KINDS.get(kind, 0)
        position, end = at + (8 + length + 3 & ~3), at + step
        if not block[position:end].strip(b"\0"):
            continue
        while position + 8 < end:
            inode, step, length, kind = _RECORD.unpack_from(block, position)
            name = block[position + 8 : position + 8 + length]
            is_record = (
                inode <= most_inodes
                and not step & 3
                and 8 < 8 + length <= min(step, end - position)
                and position + step <= len(block)
                and 0 not in name
                and (kind in _KINDS or not kind)
            )
            if is_record:
                yield name, inode, _KINDS.get(kind, 0)
            position += 8 + length + 3 & ~3 if is_record else 4
