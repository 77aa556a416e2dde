"""Decompressors. None gives more than it is allowed, and all release the GIL."""

from __future__ import annotations

import lzma
from collections.abc import Callable

import cramjam
import deflate

from fsmount.errors import DamageError
from fsmount.limits import MIB

Buffer = bytes | bytearray | memoryview
# Takes the data and the most bytes it may give.
Codec = Callable[[Buffer, int], bytes | bytearray]
# Fills as much of the second buffer as the data makes, and says how much. The fast codecs work
# so, as a copy would take them a third longer.
InPlaceCodec = Callable[[memoryview, memoryview], int]

# The header of an LZMA stream chooses how much the decoder allocates. AFFLIB asks for 16 MiB.
_LZMA_MEMORY = 128 * MIB
_LZ4_FRAME_MAGIC = 0x184D2204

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


def in_place(codec: Codec) -> InPlaceCodec:
    def decode(data: memoryview, out: memoryview) -> int:
        plain = codec(data, len(out))
        out[: len(plain)] = plain
        return len(plain)

    return decode


def snappy(data: memoryview, out: memoryview) -> int:
    try:
        return cramjam.snappy.decompress_raw_into(data, out)
    except cramjam.DecompressionError:
        raise DamageError("its Snappy data is corrupt or too long") from None


def any_lz4(data: memoryview, out: memoryview) -> int:
    """A frame, a block after its length, or a bare block: one URI stands for all three."""
    head = int.from_bytes(data[:4], "little")
    try:
        # No bare block starts with the magic: its first match would reach back before any output.
        if head == _LZ4_FRAME_MAGIC:
            return cramjam.lz4.decompress_into(data[: _lz4_frame_length(data)], out)
        if 0 < head <= len(out) and _is_sized_block(data[4:], out[:head]):
            return head
        return cramjam.lz4.decompress_block_into(data, out, len(out))
    except (cramjam.DecompressionError, OSError):
        raise DamageError("its LZ4 data is corrupt or too long") from None


def _lz4_frame_length(data: memoryview) -> int:
    """Filler may follow a frame, and later versions of cramjam take it for another."""
    flags = int.from_bytes(data[4:5], "little")
    # Flags, block size and a checksum; perhaps the content's size, and a dictionary's number.
    position = 7 + 8 * bool(flags & 0x08) + 4 * bool(flags & 0x01)
    while length := int.from_bytes(data[position : position + 4], "little"):
        position += 4 + (length & 0x7FFFFFFF) + 4 * bool(flags & 0x10)
    return position + 4 + 4 * bool(flags & 0x04)


def _is_sized_block(data: memoryview, out: memoryview) -> bool:
    """False for a bare block whose first bytes only looked like a length."""
    try:
        return cramjam.lz4.decompress_block_into(data, out, len(out)) == len(out)
    except cramjam.DecompressionError:
        return False
