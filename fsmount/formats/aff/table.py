"""The segments of all of an image's files, with duplicates and encryption resolved."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterable

from fsmount import limits
from fsmount.doubts import INCOMPLETE_LISTING, Kind
from fsmount.errors import DamageError, OpenError
from fsmount.evidence.container import Container
from fsmount.formats.aff import rivals
from fsmount.formats.aff.keeping import segments_of
from fsmount.formats.aff.segments import ENCRYPTED, Segment
from fsmount.streams.codecs import Buffer
from fsmount.streams.places import Source
from fsmount.text import decode

SIGNATURE = b"/sha256"
CERTIFICATE = b"cert-sha256"
CUSTODY_RECORD = re.compile(rb"affbom[0-9]+")
_PAGE = re.compile(rb"(?:page|seg)(0|[1-9][0-9]{0,18})")
_FREE_SPACE = (b"", b"xxx")
_OLD_NAMES = {b"segsize": b"pagesize", b"badsector": b"badsectors"}
_QUAD = struct.Struct(">II")  # the low half first


class SegmentTable:
    def __init__(self, files: Iterable[Source], container: Container) -> None:
        self._doubts = container.doubts
        self.pages: dict[int, Segment] = {}
        self.named: dict[bytes, Segment] = {}
        self._named_by_file: list[dict[bytes, Segment]] = []
        self.is_encrypted = False
        self.disputed: set[int] = set()  # pages with two contents, and nothing to choose by
        claims: list[rivals.Claim] = []
        for file in files:
            self._add_file(segments_of(file, container), claims)
        self._place_pages(claims)
        self.is_damaged = container.doubts.any_of(INCOMPLETE_LISTING)
        self.page_size = self._stated_page_size()
        self._cipher = None
        if self.is_encrypted:
            from fsmount.formats.aff.crypto import unlock

            keys = {n: self.data(s) for n, s in self.named.items() if _is_key(s.name)}
            self._cipher = unlock(keys, container.options)

    def _add_file(self, segments: Iterable[Segment], claims: list[rivals.Claim]) -> None:
        named: dict[bytes, Segment] = {}
        for segment in segments:
            name = segment.name.removesuffix(ENCRYPTED)
            self.is_encrypted |= name != segment.name
            if (number := page_number(name)) is not None:
                claims.append((number, segment))
            elif name not in _FREE_SPACE:
                name = _OLD_NAMES.get(name, name)
                held = named.setdefault(name, segment)
                named[name] = max(held, segment, key=_rank)
                if held is not segment and held.name == segment.name:
                    message = f"{decode(held.name)} is stored again; the first is used"
                    self._doubts.add(Kind.DUPLICATE_SEGMENT, message)
        self._named_by_file.append(named)
        for name, segment in named.items():
            self.named[name] = max(self.named.get(name, segment), segment, key=_rank)

    def _place_pages(self, claims: list[rivals.Claim]) -> None:
        repeated: dict[int, list[Segment]] = {}
        for number, segment in claims:
            held = self.pages.setdefault(number, segment)
            if held is not segment:
                repeated.setdefault(number, [held]).append(segment)
        by_order = rivals.in_sequence(claims) if repeated else {}
        for number, segments in repeated.items():
            best = self.pages[number] = max(segments, key=_rank)
            peers = [each for each in segments if each is not best and _rank(each) == _rank(best)]
            if all(rivals.are_alike(best, each) for each in peers):
                outcome = f"; the first {decode(best.name)} is used"
            elif by_order.get(number) in (best, *peers):
                self.pages[number] = by_order[number]
                outcome = ", and differs; the one that lies between its neighbours is used"
            else:
                self.disputed.add(number)
                outcome = ", and differs; neither is used"
            message = f"{decode(best.name)} is stored again{outcome}"
            self._doubts.add(Kind.DUPLICATE_SEGMENT, message, len(segments) - 1)

    def copies(self, name: bytes) -> list[Segment]:
        """The members of an AFD each repeat some metadata."""
        if (number := page_number(name)) is not None:
            return [self.pages[number]] if number in self.pages else []
        name = _OLD_NAMES.get(name, name)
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

    def _stated_page_size(self) -> int | None:
        sizes = {segment.argument for segment in self.copies(b"pagesize")} - {0}
        if len(sizes) > 1:
            raise OpenError("its files have different page sizes, so they are not one image")
        return limits.CHUNK_SIZE.check(sizes.pop()) if sizes else None

    def image_size(self) -> int | None:
        sizes = []
        for segment in self.copies(b"imagesize"):
            try:
                sizes.append(quad(self.data(segment)))
            except DamageError as damage:
                self._doubts.add(Kind.DAMAGED_INDEX, f"its imagesize cannot be read: {damage}")
        return max((size for size in sizes if size is not None), default=None)


def page_number(name: bytes) -> int | None:
    return int(match[1]) if (match := _PAGE.fullmatch(name)) else None


def quad(data: bytes | None) -> int | None:
    if data is None or len(data) != _QUAD.size:
        return None
    low, high = _QUAD.unpack(data)
    return int(high << 32 | low)


def _is_key(name: bytes) -> bool:
    return name.startswith(b"affkey_") and not name.endswith(SIGNATURE)


def _rank(segment: Segment) -> tuple[bool, bool]:
    """New names beat old ones, and encrypted segments beat clear ones. Else the first wins."""
    return not segment.name.startswith(b"seg"), segment.name.endswith(ENCRYPTED)
