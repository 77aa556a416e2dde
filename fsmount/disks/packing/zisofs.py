"""The compression of files in ISO 9660."""

from __future__ import annotations

import struct
from collections.abc import Hashable

from fsmount.disks.packing.chunks import PackedStream, between
from fsmount.errors import DamageError
from fsmount.streams import codecs
from fsmount.streams.base import Stream
from fsmount.streams.chunked import Decoding

METHOD = b"pz"
_MAGIC = b"\x37\xe4\x53\x96\xc9\xdb\xd6\x07"
# magic, size, a quarter of this header's length, log2 of the chunk size
_HEADER = struct.Struct("<8sIBB2x")


def unpacked(decoding: Decoding, key: Hashable, packed: Stream) -> Stream:
    magic, size, words, shift = _HEADER.unpack(packed.read(0, _HEADER.size))
    if magic != _MAGIC or not 12 <= shift <= 20:
        raise DamageError("its zisofs header is corrupt")

    def fetch(index: int) -> bytes:
        start, end = struct.unpack("<II", packed.read(4 * (words + index), 8))
        if not start:
            raise DamageError("the table of chunks is wiped")
        return between(packed, start, end, 1 << shift)

    def unpack(data: bytes, length: int) -> bytes | bytearray:
        return codecs.zlib(data, 1 << shift)[:length] if data else bytes(length)

    return PackedStream(decoding, key, size, 1 << shift, fetch, unpack)
