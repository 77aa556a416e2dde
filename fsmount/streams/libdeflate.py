"""Inflates many small zlib streams straight to their places in one buffer.

The `deflate` package gives each a buffer of its own. Joining those holds the GIL, and slows the
reading of a whole disk by a tenth. So we call the library inside that package ourselves.
"""

from __future__ import annotations

import ctypes
from collections.abc import Iterable
from ctypes import c_int, c_size_t, c_void_p

import deflate

Piece = tuple[int, int, int]  # where a stream starts and ends, and the place of its content


def _load() -> tuple[ctypes.CDLL, ctypes.CDLL] | None:
    """The library twice: calls through the second keep the GIL. A build may hide its names."""
    try:
        path = deflate._deflate.__file__
        library, quick = ctypes.CDLL(path), ctypes.PyDLL(path)
        quick.libdeflate_alloc_decompressor.restype = c_void_p
        quick.libdeflate_free_decompressor.restype = None
        quick.libdeflate_free_decompressor.argtypes = (c_void_p,)
        inflate = library.libdeflate_zlib_decompress
    except (AttributeError, OSError):
        return None
    inflate.restype = c_int
    inflate.argtypes = (c_void_p, c_void_p, c_size_t, c_void_p, c_size_t, c_void_p)
    return library, quick


_LIBRARY = _load()


def inflate_pieces(
    stored: bytearray, origin: int, pieces: Iterable[Piece], out: bytearray, size: int
) -> bool:
    """`stored` starts at `origin`. False unless each gives just `size` bytes, and is sound."""
    limit, last = origin + len(stored), len(out) - size
    if not _LIBRARY:
        return all(
            origin <= start < end <= limit
            and 0 <= place <= last
            and _inflate_and_copy(stored[start - origin : end - origin], out, place, size)
            for start, end, place in pieces
        )
    inflate, quick = _LIBRARY[0].libdeflate_zlib_decompress, _LIBRARY[1]
    # While these two live, neither buffer can move.
    pins = ctypes.c_char.from_buffer(stored), ctypes.c_char.from_buffer(out)
    source, target = ctypes.addressof(pins[0]) - origin, ctypes.addressof(pins[1])
    if not (state := quick.libdeflate_alloc_decompressor()):
        raise MemoryError
    try:
        for start, end, place in pieces:
            if not (origin <= start < end <= limit and 0 <= place <= last):
                return False
            if inflate(state, source + start, end - start, target + place, size, None):
                return False
        return True
    finally:
        quick.libdeflate_free_decompressor(state)


def _inflate_and_copy(data: bytearray, out: bytearray, place: int, size: int) -> bool:
    try:
        memoryview(out)[place : place + size] = deflate.zlib_decompress(data, size)
    except (deflate.DeflateError, ValueError):  # the second if it is short
        return False
    return True
