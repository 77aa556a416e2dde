"""Decompressors. Each takes the data and the most bytes it may give, and releases the GIL."""

from __future__ import annotations

import lzma
from collections.abc import Callable
from contextlib import suppress

import cramjam
import deflate
import lz4.block
import lz4.frame

from fsmount.errors import DamageError
from fsmount.limits import MIB

Buffer = bytes | bytearray | memoryview
Codec = Callable[[Buffer, int], bytes | bytearray]

# The header of an LZMA stream chooses how much the decoder allocates. AFFLIB asks for 16 MiB.
_LZMA_MEMORY = 128 * MIB
_LZ4_FRAME_MAGIC = b"\x04\x22\x4d\x18"

crc32: Callable[..., int] = deflate.crc32


def zlib(data: Buffer, most: int) -> bytearray:
    """RFC 1950. Bytes after the end of the stream are ignored."""
    return _inflate(deflate.zlib_decompress, "zlib", data, most)


def raw_deflate(data: Buffer, most: int) -> bytearray:
    return _inflate(deflate.deflate_decompress, "deflate", data, most)


def _inflate(inflate: Callable[..., bytearray], name: str, data: Buffer, most: int) -> bytearray:
    try:
        return inflate(data, most)
    except deflate.DeflateError:
        raise DamageError(f"its {name} data is corrupt or too long") from None


def any_deflate(data: Buffer, most: int) -> bytearray:
    """Writers disagree on whether "deflate" has the zlib wrapper."""
    try:
        return zlib(data, most)
    except DamageError:
        return raw_deflate(data, most)


def lzma_alone(data: Buffer, most: int) -> bytes:
    decoder = lzma.LZMADecompressor(lzma.FORMAT_ALONE, memlimit=_LZMA_MEMORY + most)
    try:
        plain = decoder.decompress(data, most + 1)
    except lzma.LZMAError as error:
        raise DamageError(f"its LZMA data does not decode ({error})") from None
    if len(plain) > most or not decoder.eof:
        raise DamageError("its LZMA data is cut short or too long")
    return plain


def snappy(data: Buffer, most: int) -> bytearray:
    plain = bytearray(most)
    try:
        count = cramjam.snappy.decompress_raw_into(data, plain)
    except cramjam.DecompressionError:
        raise DamageError("its Snappy data is corrupt or too long") from None
    return plain if count == most else plain[:count]


def any_lz4(data: Buffer, most: int) -> bytes:
    """A frame, a block after its length, or a bare block: one URI stands for all three."""
    # No bare block starts with the magic: its first match would reach back before any output.
    if data[:4] == _LZ4_FRAME_MAGIC:
        return _lz4_frame(data, most)
    stated = int.from_bytes(data[:4], "little")
    if 0 < stated <= most:
        # If this fails, it is a bare block whose first bytes only looked like a length.
        with suppress(DamageError):
            if len(plain := _lz4_block(data[4:], stated)) == stated:
                return plain
    return _lz4_block(data, most)


def _lz4_block(data: Buffer, most: int) -> bytes:
    try:
        plain: bytes = lz4.block.decompress(data, most)
    except lz4.block.LZ4BlockError:
        raise DamageError("its LZ4 data is corrupt or too long") from None
    return plain


def _lz4_frame(data: Buffer, most: int) -> bytes:
    decoder = lz4.frame.LZ4FrameDecompressor()
    try:
        plain: bytes = decoder.decompress(bytes(data), most + 1)
    except RuntimeError:
        raise DamageError("its LZ4 frame is corrupt") from None
    if len(plain) > most or not decoder.eof:
        raise DamageError("its LZ4 frame is cut short or too long")
    return plain
