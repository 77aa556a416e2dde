"""wimlib's XPRESS and LZX, which are those of WOF: a writer and a judge."""

import ctypes
import struct
from ctypes import byref, c_size_t, c_void_p
from functools import cache

XPRESS, LZX = 1, 2
# By WOF's method: the codec, and the size of a chunk.
METHODS = {0: (XPRESS, 4096), 1: (LZX, 32768), 2: (XPRESS, 8192), 3: (XPRESS, 16384)}
_LARGEST = 32768


@cache
def _library():
    library = ctypes.CDLL("libwim.so.15")
    library.wimlib_compress.restype = c_size_t
    return library


@cache
def _made(what, *arguments):
    handle = c_void_p()
    assert not getattr(_library(), f"wimlib_create_{what}")(*arguments, byref(handle))
    return handle


def pack(codec, plain, level=20):
    """The chunk as it is, if it does not get shorter."""
    room = ctypes.create_string_buffer(len(plain))
    sizes = c_size_t(len(plain)), room, c_size_t(len(plain) - 1)
    size = _library().wimlib_compress(plain, *sizes, _made("compressor", codec, _LARGEST, level))
    return room.raw[:size] if size else plain


def unpack(codec, packed, size):
    room = ctypes.create_string_buffer(size)
    sizes = c_size_t(len(packed)), room, c_size_t(size)
    assert not _library().wimlib_decompress(packed, *sizes, _made("decompressor", codec, _LARGEST))
    return room.raw


def wof_stream(method, data):
    codec, size = METHODS[method]
    chunks = [pack(codec, data[at : at + size]) for at in range(0, len(data), size)]
    table = [sum(map(len, chunks[:number])) for number in range(1, len(chunks))]
    return struct.pack(f"<{len(table)}I", *table) + b"".join(chunks)
