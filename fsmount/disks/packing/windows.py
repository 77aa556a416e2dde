"""The codecs of NTFS, on libfwnt, with checks for what it passes over."""

from __future__ import annotations

import pyfwnt

from fsmount.disks.packing import lzx as own_lzx
from fsmount.disks.packing.chunks import by_library
from fsmount.errors import DamageError

_LZNT1_BLOCK = _LARGEST_CLUSTER = 4096
_BEYOND = b"\xff" * 32


def lznt1(data: bytes, size: int) -> bytearray:
    """A compression unit. Whatever its blocks fall short by is zeros."""
    plain, at = bytearray(), 0
    while len(plain) < size and (header := int.from_bytes(data[at : at + 2], "little")):
        end = at + 3 + (header & 0x0FFF)
        if header & 0x7000 != 0x3000 or end > len(data):
            raise DamageError("its LZNT1 data is corrupt")
        block = by_library("LZNT1", pyfwnt.lznt1_decompress, data[at:end], _LZNT1_BLOCK)
        plain += block.ljust(_LZNT1_BLOCK, b"\0")
        at = end
    # Anything may follow the end in its cluster, but no further cluster is kept.
    if not plain or (len(plain) < size and any(data[at + _LARGEST_CLUSTER :])):
        raise DamageError("its LZNT1 data is wiped")
    return plain[:size].ljust(size, b"\0")


def xpress(data: bytes, size: int) -> bytes:
    """The library reads on past the end of a cut chunk. Then what follows it makes a difference."""
    decode = pyfwnt.lzxpress_huffman_decompress
    plain = by_library("XPRESS", decode, data + bytes(len(_BEYOND)), size)
    if plain != by_library("XPRESS", decode, data + _BEYOND, size):
        raise DamageError("its XPRESS data is cut short")
    return plain


def lzx(data: bytes, size: int) -> bytes | bytearray:
    """The library is many times quicker than our decoder, but is not always right.

    It refuses some sound chunks, and it translates a call that begins 10 to 7 bytes before the end.
    """
    try:
        plain: bytes = pyfwnt.lzx_decompress(data, size)
        is_trusted = len(plain) == size and own_lzx.CALL not in plain[-10:-6]
        if is_trusted and plain == pyfwnt.lzx_decompress(data + _BEYOND, size):
            return plain
    except (OSError, ValueError):
        pass
    return own_lzx.decompress(data, size)
