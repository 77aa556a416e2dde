"""The image that an AFF's pages make."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby
from typing import NamedTuple

from fsmount import limits
from fsmount.doubts import Kind
from fsmount.errors import DamageError, OpenError, within
from fsmount.evidence.container import Container
from fsmount.evidence.hashing import IMAGE_DIGESTS, LABELS, new_hash
from fsmount.formats.aff.segments import ENCRYPTED, Segment
from fsmount.formats.aff.table import SegmentTable
from fsmount.streams import codecs
from fsmount.streams.base import Missing, Stream
from fsmount.streams.cache import Chunk
from fsmount.streams.chunked import ChunkedStream
from fsmount.streams.codecs import Buffer
from fsmount.streams.fill import ENDLESS, ZEROS
from fsmount.streams.gather import gather
from fsmount.streams.mapped import Extents, MappedStream

_COMPRESSED, _METHOD = 0x01, 0xF0
_ZERO_RUN = 0x30
_PAGES_MEASURED = 3
_LARGEST_INFERRED = 16 * limits.MIB  # AFFLIB reads no larger


def _zero_count(data: Buffer, most: int) -> int:
    count = int.from_bytes(data, "big")
    if len(data) != 4 or count > most:
        raise DamageError("its count of zeros is corrupt")
    return count


_CODECS: dict[int, codecs.Codec] = {
    0x00: codecs.zlib,
    0x20: codecs.lzma_alone,
    _ZERO_RUN: lambda data, most: bytes(_zero_count(data, most)),
}


def _hash_name(number: int, algorithm: str) -> bytes:
    return b"page%d_%s" % (number, algorithm.encode())


def page_hash(table: SegmentTable, number: int, algorithm: str) -> bytes | None:
    return table.value(_hash_name(number, algorithm))


class Geometry(NamedTuple):
    page_size: int
    size: int | None = None  # of the image; None while it is being inferred
    last_stored: int = 0

    def owed(self, number: int) -> int | None:
        return self.size and min(self.page_size, self.size - number * self.page_size)

    def allows(self, number: int, length: int) -> bool:
        """Any other length means a wrong flag or page size, and then all its bytes are wrong."""
        owed = self.owed(number)
        if owed is None or length in (owed, self.page_size):
            return length <= self.page_size
        return number == self.last_stored and owed < length < self.page_size


class DecodedPages(ChunkedStream):
    """The pages that need decoding, back to back, so that read-ahead runs from one to the next."""

    def __init__(
        self, container: Container, table: SegmentTable, geometry: Geometry, numbers: list[int]
    ) -> None:
        super().__init__(container.decoding, len(numbers) * geometry.page_size, geometry.page_size)
        self._geometry = geometry
        self._table = table
        self._numbers = numbers
        self._verify = container.options.verify

    def describe(self, index: int) -> str:
        return f"page {self._numbers[index]}"

    def load(self, first: int, stop: int) -> Sequence[Chunk]:
        segments = [self._table.pages[number] for number in self._numbers[first:stop]]
        longest = 2 * self.chunk_size + 1024  # no codec needs more; bytes beyond are ignored
        stored = []
        for file, group in groupby(segments, lambda segment: segment.file):
            stored += gather(file, [(s.offset, min(s.length, longest)) for s in group])
        chunks: list[Chunk] = []
        for index, segment, data in zip(range(first, stop), segments, stored, strict=True):
            try:
                if isinstance(data, DamageError):
                    raise data
                chunks.append(self._decode(self._numbers[index], segment, data))
            except DamageError as damage:
                chunks.append(within(self.describe(index), damage))
        return chunks

    def _decode(self, number: int, segment: Segment, stored: Buffer) -> bytes | bytearray:
        data = self._table.clear(segment, stored)
        if not segment.argument & _COMPRESSED:
            if len(data) > self.chunk_size:
                raise DamageError("it is longer than the page size")
            page: bytes | bytearray = bytes(data)
            if _is_packed(page, self._geometry.owed(number) or 0, self.chunk_size):
                raise DamageError("it is compressed, and flagged as stored")
        elif codec := _CODECS.get(segment.argument & _METHOD):
            page = codec(data, self.chunk_size)
        else:
            method = segment.argument & _METHOD
            name = "bzip2, which no AFF tool supports" if method == 0x10 else hex(method)
            raise DamageError(f"its compression method is unknown ({name})")
        if not self._geometry.allows(number, len(page)):
            raise DamageError(_misfit(len(page)))
        if self._verify:
            self._check(number, page)
        return page

    def _check(self, number: int, page: bytes | bytearray) -> None:
        stored = {a: page_hash(self._table, number, a) for a in IMAGE_DIGESTS}
        for algorithm, digest in stored.items():
            if digest not in (None, new_hash(algorithm, page).digest()):
                raise DamageError(f"it does not match its stored {LABELS[algorithm]}")
        if self._table.is_damaged and not any(stored.values()):
            raise DamageError("its hash is lost, so it cannot be checked")


def _misfit(length: int) -> str:
    return f"its length, {length:,} bytes, does not fit its flag and the page size"


def _is_packed(page: bytes | bytearray, owed: int, page_size: int) -> bool:
    """The image's size may cut a last page short. But one may also grow when it is compressed."""
    for codec in _CODECS.values() if 0 < owed < len(page) < page_size else ():
        with suppress(DamageError):
            if len(codec(page, owed)) == owed:
                return True
    return False


def paged_image(container: Container, table: SegmentTable) -> Stream:
    """Zero pages are holes, and stored ones are read in place. Only the rest use the cache."""
    size = table.image_size()
    if not table.pages and size is not None:
        return Missing(limits.STREAM_SIZE.check(size), "the image has no pages")
    if not table.pages:
        raise OpenError(
            "it holds no page and no image size: it is truncated or damaged, or only metadata"
        )
    page_size = table.page_size = table.page_size or _infer_page_size(container, table)
    if size is None:
        size = _infer_size(container, table, page_size)
    geometry = Geometry(page_size, limits.STREAM_SIZE.check(size), max(table.pages))
    checked = _checked_pages(container, table) if container.options.verify else set()
    targets: dict[Stream | None, int] = {None: 0, ZEROS: 1}  # None: the decoded pages
    decoded: list[int] = []
    extents = Extents()
    for number, segment in sorted(table.pages.items()):
        start = number * page_size
        if start >= size:
            message = f"page {number} lies past the stated image size, and is not shown"
            container.doubts.add(Kind.EXCESS_DATA, message)
            continue
        if number in table.disputed:
            target: Stream | None = Missing(ENDLESS, f"page {number} has two contents")
        else:
            target = None if number in checked else _in_place(table, geometry, number)
        offset = segment.offset if target is segment.file else start
        if target is None:
            offset = len(decoded) * page_size
            decoded.append(number)
        target_id = targets.setdefault(target, len(targets))
        extents.append(start, min(page_size, size - start), offset, target_id)
    pages = DecodedPages(container, table, geometry, decoded)
    gap = Missing(ENDLESS, "the page is missing")
    return MappedStream(size, extents, [target or pages for target in targets], gap)


def _in_place(table: SegmentTable, geometry: Geometry, number: int) -> Stream | None:
    """Where the page's bytes are, unless it has to be decoded."""
    segment = table.pages[number]
    if not segment.argument & _COMPRESSED:
        if segment.name.endswith(ENCRYPTED):
            return None
        if segment.length in (geometry.page_size, geometry.owed(number)):
            return segment.file
        if not geometry.allows(number, segment.length):
            return Missing(ENDLESS, f"page {number}: {_misfit(segment.length)}")
    elif segment.argument & _METHOD == _ZERO_RUN and segment.length < 32:
        with suppress(DamageError):  # reading the page will say what is wrong with it
            if geometry.allows(number, _zero_count(table.data(segment), geometry.page_size)):
                return ZEROS
    return None


def _lengths(
    container: Container, table: SegmentTable, most: int, numbers: list[int]
) -> list[int | None]:
    pages = DecodedPages(container, table, Geometry(most), numbers)
    loaded = (pages.load(index, index + 1)[0] for index in range(len(numbers)))
    return [None if isinstance(page, DamageError) else len(page) for page in loaded]


def _infer_page_size(container: Container, table: SegmentTable) -> int:
    """Every page but the last is full."""
    numbers = sorted(table.pages)
    numbers = numbers[:-1][:_PAGES_MEASURED] or ([0] if numbers == [0] else [])
    lengths = set()
    if table.is_damaged:
        lengths = set(_lengths(container, table, _LARGEST_INFERRED, numbers)) - {None}
    if len(lengths) != 1 or not (page_size := lengths.pop()):
        state = "it is damaged, and" if table.is_damaged else "it"
        raise OpenError(f"{state} has no page size, so its pages cannot be placed")
    message = f"its page size is lost; its pages hold {page_size:,} bytes each"
    container.doubts.add(Kind.SIZE_INFERRED, message)
    return page_size


def _infer_size(container: Container, table: SegmentTable, page_size: int) -> int:
    last = max(table.pages)
    [length] = _lengths(container, table, page_size, [last])
    size = last * page_size + (page_size if length is None else length)
    message = f"no image size is stored; its pages make {size:,} bytes, and more may be lost"
    container.doubts.add(Kind.SIZE_INFERRED, message)
    return size


def _checked_pages(container: Container, table: SegmentTable) -> set[int]:
    if table.is_damaged:  # a page that has no hash may have had one
        return set(table.pages)
    hashed = {n for n in table.pages if any(_hash_name(n, a) in table.named for a in IMAGE_DIGESTS)}
    if bare := len(table.pages) - len(hashed):
        message = f"{bare:,} of {len(table.pages):,} pages have no hash, and are read unchecked"
        container.doubts.add(Kind.NOT_VERIFIED, message)
    return hashed
