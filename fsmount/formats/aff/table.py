"""The segments of all of an image's files, with duplicates and encryption resolved."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterable
from typing import TypeVar

from fsmount import limits
from fsmount.doubts import Kind
from fsmount.errors import OpenError
from fsmount.evidence.container import Container
from fsmount.formats.aff.segments import Segment, walk
from fsmount.streams.codecs import Buffer
from fsmount.streams.places import Source
from fsmount.text import decode

ENCRYPTED = b"/aes256"
_PAGE = re.compile(rb"(?:page|seg)(0|[1-9][0-9]{0,18})")
_FREE_SPACE = (b"", b"xxx")
_OLD_NAMES = {b"segsize": b"pagesize", b"badsector": b"badsectors"}
_QUAD = struct.Struct(">II")  # the low half first
_Key = TypeVar("_Key", int, bytes)


class SegmentTable:
    def __init__(self, files: Iterable[Source], container: Container) -> None:
        self._doubts = container.doubts
        self.pages: dict[int, Segment] = {}
        self.named: dict[bytes, Segment] = {}
        self._named_by_file: list[dict[bytes, Segment]] = []
        self.is_encrypted = False
        for file in files:
            self._add_file(walk(file, container.doubts, container.progress))
        self._cipher = None
        if self.is_encrypted:
            from fsmount.formats.aff.crypto import unlock

            keys = {n: self.data(s) for n, s in self.named.items() if _is_key(s.name)}
            self._cipher = unlock(keys, container.options)

    def _add_file(self, segments: Iterable[Segment]) -> None:
        named: dict[bytes, Segment] = {}
        for segment in segments:
            name = segment.name.removesuffix(ENCRYPTED)
            self.is_encrypted |= name != segment.name
            if page := _PAGE.fullmatch(name):
                self._choose(self.pages, int(page[1]), segment)
            elif name not in _FREE_SPACE:
                self._choose(named, _OLD_NAMES.get(name, name), segment)
        self._named_by_file.append(named)
        for name, segment in named.items():
            self.named[name] = max(self.named.get(name, segment), segment, key=_rank)

    def _choose(self, chosen: dict[_Key, Segment], key: _Key, segment: Segment) -> None:
        held = chosen.setdefault(key, segment)
        if held is not segment:
            chosen[key] = max(held, segment, key=_rank)
            if held.name == segment.name or isinstance(key, int):
                used = decode(chosen[key].name)
                message = f"{decode(held.name)} is stored again; the first {used} is used"
                self._doubts.add(Kind.DUPLICATE_SEGMENT, message)

    def _copies(self, name: bytes) -> list[Segment]:
        """The members of an AFD each repeat some metadata."""
        return [named[name] for named in self._named_by_file if name in named]

    def clear(self, segment: Segment, stored: Buffer) -> Buffer:
        """The segment's `stored` bytes, decrypted if need be."""
        if self._cipher and segment.name.endswith(ENCRYPTED):
            return self._cipher.decrypt(segment.name.removesuffix(ENCRYPTED), stored)
        return stored

    def data(self, segment: Segment) -> bytes:
        limits.SEGMENT_SIZE.check(segment.length)
        return bytes(self.clear(segment, segment.file.read(segment.offset, segment.length)))

    def value(self, name: bytes) -> bytes | None:
        return self.data(self.named[name]) if name in self.named else None

    def page_size(self) -> int:
        sizes = {segment.argument for segment in self._copies(b"pagesize")} - {0}
        if len(sizes) > 1:
            raise OpenError("its files have different page sizes, so they are not one image")
        if not sizes:
            raise OpenError("it has no page size, so its pages cannot be placed")
        return limits.CHUNK_SIZE.check(sizes.pop())

    def image_size(self) -> int | None:
        sizes = [quad(self.data(segment)) for segment in self._copies(b"imagesize")]
        return max((size for size in sizes if size is not None), default=None)


def quad(data: bytes | None) -> int | None:
    if data is None or len(data) != _QUAD.size:
        return None
    low, high = _QUAD.unpack(data)
    return int(high << 32 | low)


def _is_key(name: bytes) -> bool:
    return name.startswith(b"affkey_") and not name.endswith(b"/sha256")


def _rank(segment: Segment) -> tuple[bool, bool]:
    """New names beat old ones, and encrypted segments beat clear ones. Else the first wins."""
    return not segment.name.startswith(b"seg"), segment.name.endswith(ENCRYPTED)
