"""Extended attributes. They lie in the inode, in a block, or in an inode of their own."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator

from fsmount.disks.filesystems.ext.blocks import Blocks
from fsmount.disks.filesystems.ext.inode import Inode
from fsmount.errors import DamageError

MAGIC = struct.pack("<I", 0xEA020000)
INLINE_DATA = b"system.data"
# length of the name, its prefix, the value's offset, inode and size
_ENTRY = struct.Struct("<BBHII4x")
_BLOCK_HEADER = 32
# A mount shows each under `user.`, so those of that namespace keep the names that they had.
_PREFIXES = {
    0: b"",
    1: b"",
    2: b"system.posix_acl_access",
    3: b"system.posix_acl_default",
    4: b"trusted.",
    6: b"security.",
    7: b"system.",
    8: b"system.richacl",
    9: b"encryption.",
}
_NAMESPACES = (b"user.", b"system.", b"trusted.", b"security.", b"encryption.")
# Gives the first so many bytes of an inode's content.
ReadValue = Callable[[int, int], bytes]


def attributes(inode: Inode, blocks: Blocks, read: ReadValue) -> Iterator[tuple[bytes, bytes]]:
    if inode.attribute_area.startswith(MAGIC):
        yield from _listed(inode.attribute_area[len(MAGIC) :], 0, read)
    if inode.attribute_block:
        block = blocks.read(inode.attribute_block)
        if not block.startswith(MAGIC):
            raise DamageError("their block is corrupt")
        yield from _listed(block, _BLOCK_HEADER, read)


def _listed(area: bytes, at: int, read: ReadValue) -> Iterator[tuple[bytes, bytes]]:
    while any(area[at : at + 4]):
        length, prefix, offset, holder, size = _ENTRY.unpack_from(area, at)
        at += _ENTRY.size
        value = read(holder, size) if holder else area[offset : offset + size]
        if len(value) != size:
            raise DamageError("a value lies outside its block")
        name = area[at : at + length]
        # `user.security.selinux` must not be taken for `security.selinux`.
        is_mistakable = prefix == 1 and name.startswith(_NAMESPACES)
        yield (b"user." if is_mistakable else _PREFIXES.get(prefix, b"%d." % prefix)) + name, value
        at += length + 3 & ~3
