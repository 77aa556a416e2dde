"""Decodes one chunk, and checks it against its Adler-32."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from enum import IntEnum

import deflate

from fsmount.errors import DamageError
from fsmount.streams import codecs
from fsmount.streams.codecs import Buffer
from fsmount.streams.libdeflate import Piece

_adler32: Callable[[Buffer], int] = deflate.adler32
_CHECKSUM = struct.Struct("<I").unpack_from
# Each try costs a copy of the inflater. Data that did not compress has few pairs of zeros.
_MOST_VAIN_TRIES = 4096


class Coding(IntEnum):
    STORED = 0  # followed by its checksum
    ZLIB = 1
    UNCHECKED = 2
    PATTERN = 3  # the offset's eight bytes, over and over
    INVALID = 4


def is_summed(data: Buffer, length: int) -> bool:
    """Whether the first `length` bytes are followed by their checksum."""
    view = memoryview(data)
    return view[length : length + 4] == _adler32(view[:length]).to_bytes(4, "little")


def copy_summed(
    stored: bytearray, origin: int, pieces: Iterable[Piece], out: bytearray, size: int
) -> bool:
    """As `inflate_pieces`, for chunks that are stored as they are."""
    source, target = memoryview(stored), memoryview(out)
    for start, end, place in pieces:
        stop = start - origin + size
        chunk = source[stop - size : stop]
        if end - start < size + 4 or _adler32(chunk) != _CHECKSUM(stored, stop)[0]:
            return False
        target[place : place + size] = chunk
    return True


def most_stored(chunk_size: int) -> int:
    """A zlib stream can be longer than its content. What lies beyond this is no part of it."""
    return 2 * chunk_size + 1024


def decode(data: memoryview, coding: int, chunk_size: int, owed: int) -> Buffer:
    """A chunk that is stored comes back as a view of `data`."""
    if coding == Coding.ZLIB:
        try:
            return codecs.zlib(data, chunk_size)
        except DamageError:
            with suppress(zlib.error):
                if mended := _inflate_without_complements(bytes(data), chunk_size):
                    return mended
            raise
    if coding == Coding.UNCHECKED:
        return data[:chunk_size]
    # No length is stored, so padding may follow the last chunk of a table.
    for length in (min(len(data) - 4, chunk_size), owed):
        if length > 0 and is_summed(data, length):
            return data[:length]
    raise DamageError("it fails its checksum")


def _inflate_without_complements(data: bytes, most: int) -> bytes | None:
    """Some Tableau TD3 firmware writes 0 for the complement of a stored block's length.

    zlib finds each such place by refusing it, and the stream's checksum judges the result.
    """
    inflater, plain = zlib.decompressobj(), bytearray()
    fed, at, tries = 0, data.find(b"\0\0", 4), 0
    while at >= 0 and tries < _MOST_VAIN_TRIES and not inflater.eof:
        plain += inflater.decompress(data[fed:at], most + 1 - len(plain))
        if len(plain) > most:
            return None
        fed = at
        try:
            inflater.copy().decompress(b"\0\0")
            at, tries = at + 1, tries + 1
        except zlib.error:
            length = int.from_bytes(data[at - 2 : at], "little")
            plain += inflater.decompress((length ^ 0xFFFF).to_bytes(2, "little"))
            fed, at = at + 2, at + 2 + length
        at = data.find(b"\0\0", at)
    plain += inflater.decompress(data[fed:], max(1, most + 1 - len(plain)))
    return bytes(plain) if inflater.eof and len(plain) <= most else None
