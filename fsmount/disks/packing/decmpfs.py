"""Apple's transparent compression, which HFS+ and APFS share."""

from __future__ import annotations

import struct
from collections.abc import Callable, Hashable
from typing import NamedTuple

import pyfmos

from fsmount.disks import limits
from fsmount.disks.filesystems.base import Entry
from fsmount.disks.packing.chunks import PackedStream, between, by_library
from fsmount.errors import DamageError, UnsupportedError
from fsmount.limits import KIB
from fsmount.streams import codecs
from fsmount.streams.base import Stream
from fsmount.streams.chunked import Decoding
from fsmount.tree.metadata import State

ATTRIBUTE = b"com.apple.decmpfs"
# BSD flags. The attribute counts only with the first.
COMPRESSED, DATALESS = 0x20, 0x40000000
_HEADER = struct.Struct("<4sIQ")
_CHUNK = 64 * KIB
_ZLIB_TABLE = 260
_LZFSE_END = b"bvx$"
_LZFSE_PADDING = bytes(KIB)  # libfmos refuses a block that is shorter than the longest header
ELSEWHERE = "its content is not on this disk, but kept elsewhere, such as in iCloud"


def _plain(data: bytes, _: int) -> bytes:
    return data


def _marked(data: bytes, size: int) -> bytes:
    """One byte, usually CC, stands before it."""
    return data[1:] if len(data) == size + 1 or data.startswith(b"\xcc") else data


def _zlib(data: bytes, size: int) -> bytes | bytearray:
    return data[1:] if data and data[0] & 0x0F == 0x0F else codecs.zlib(data, size)


def _lzvn(data: bytes, size: int) -> bytes:
    is_stored = data.startswith(b"\x06")
    return data[1:] if is_stored else by_library("LZVN", pyfmos.lzvn_decompress, data, size)


def _lzfse(data: bytes, size: int) -> bytes:
    if data.startswith(b"\xff"):
        return data[1:]
    if _LZFSE_END not in data:  # else the padding could be taken for the rest
        raise DamageError("its LZFSE data is cut short")
    return by_library("LZFSE", pyfmos.lzfse_decompress, data + _LZFSE_PADDING, size)


# An odd type's data follows the header. The even type after it has chunks in the resource fork.
_CODECS = {1: _plain, 3: _zlib, 7: _lzvn, 9: _marked, 11: _lzfse}
_DECODED = frozenset({*_CODECS, *(kind + 1 for kind in _CODECS)} - {2})


class Header(NamedTuple):
    kind: int
    size: int
    data: bytes

    @classmethod
    def of(cls, attribute: bytes | None) -> Header:
        if attribute is None or len(attribute) < _HEADER.size or attribute[:4] != b"fpmc":
            raise DamageError("it is compressed, and the attribute that says how is lost")
        _, kind, size = _HEADER.unpack_from(attribute)
        return tuple.__new__(cls, (kind, size, attribute[_HEADER.size :]))

    @property
    def refusal(self) -> str | None:
        """Why the content cannot be had."""
        if self.kind in _DECODED:
            return None
        if self.kind == 5 or self.kind >= 0x80000000:
            return ELSEWHERE
        method = "LZBITMAP" if self.kind in (13, 14) else f"method {self.kind}"
        return f"it is compressed with {method}, which fsmount does not decode"

    def content(self, decoding: Decoding, key: Hashable, fork: Callable[[], Stream]) -> Stream:
        if refusal := self.refusal:
            raise UnsupportedError(refusal)
        unpack = _CODECS[self.kind - 1 | 1]
        if self.kind % 2:
            whole = limits.ATTRIBUTE_SIZE.check(self.size) or 1
            return PackedStream(decoding, key, self.size, whole, lambda _: self.data, unpack)
        packed = fork()

        def by_lengths(index: int) -> bytes:
            start, length = struct.unpack("<II", packed.read(_ZLIB_TABLE + 4 + 8 * index, 8))
            return between(packed, _ZLIB_TABLE + start, _ZLIB_TABLE + start + length, _CHUNK)

        def by_offsets(index: int) -> bytes:
            start, end = struct.unpack("<II", packed.read(4 * index, 8))
            return between(packed, start, end, _CHUNK)

        fetch = by_lengths if unpack is _zlib else by_offsets
        return PackedStream(decoding, key, self.size, _CHUNK, fetch, unpack)


def describe(entry: Entry, attribute: bytes | None) -> None:
    """Give a compressed file its true size, or say why it cannot be read."""
    try:
        header = Header.of(attribute)
    except DamageError as damage:
        entry.state = State.METADATA_ONLY
        entry.incomplete(str(damage))
        return
    entry.size = header.size
    if refusal := header.refusal:
        entry.unreadable(refusal)
