"""The image that an AFF's pages make."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby

from fsmount import limits
from fsmount.doubts import Kind
from fsmount.errors import DamageError, OpenError, within
from fsmount.evidence.container import Container
from fsmount.evidence.hashing import IMAGE_DIGESTS, LABELS, new_hash
from fsmount.formats.aff.segments import Segment
from fsmount.formats.aff.table import ENCRYPTED, SegmentTable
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


def page_hash(table: SegmentTable, number: int, algorithm: str) -> bytes | None:
    return table.value(b"page%d_%s" % (number, algorithm.encode()))


class DecodedPages(ChunkedStream):
    """The pages that need decoding, back to back, so that read-ahead runs from one to the next."""

    def __init__(
        self, container: Container, table: SegmentTable, page_size: int, numbers: list[int]
    ) -> None:
        super().__init__(container.decoding, len(numbers) * page_size, page_size)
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
        elif codec := _CODECS.get(segment.argument & _METHOD):
            page = codec(data, self.chunk_size)
        else:
            method = segment.argument & _METHOD
            name = "bzip2, which no AFF tool supports" if method == 0x10 else hex(method)
            raise DamageError(f"its compression method is unknown ({name})")
        for algorithm in IMAGE_DIGESTS if self._verify else ():
            if page_hash(self._table, number, algorithm) not in (
                None,
                new_hash(algorithm, page).digest(),
            ):
                raise DamageError(f"it does not match its stored {LABELS[algorithm]}")
        return page


def paged_image(container: Container, table: SegmentTable) -> Stream:
    """Zero pages are holes, and stored ones are read in place. Only the rest use the cache."""
    size = table.image_size()
    if not table.pages and size is not None:
        return Missing(limits.STREAM_SIZE.check(size), "the image has no pages")
    if not table.pages:
        raise OpenError("it holds no page and no image size: it is truncated, or only metadata")
    page_size = table.page_size()
    if size is None:
        size = _infer_size(container, table, page_size)
    limits.STREAM_SIZE.check(size)
    hashed = _hashed_pages(container, table) if container.options.verify else set()
    targets: dict[Stream | None, int] = {None: 0, ZEROS: 1}  # None: the decoded pages
    decoded: list[int] = []
    extents = Extents()
    for number, segment in sorted(table.pages.items()):
        start = number * page_size
        if start >= size:
            message = f"page {number} lies past the stated image size, and is not shown"
            container.doubts.add(Kind.EXCESS_DATA, message)
            continue
        in_place = None if number in hashed else _in_place(table, segment, page_size)
        target, offset, length = in_place or (None, len(decoded) * page_size, page_size)
        if target is None:
            decoded.append(number)
        target_id = targets.setdefault(target, len(targets))
        extents.append(
            start, min(length, size - start), start if target is ZEROS else offset, target_id
        )
    pages = DecodedPages(container, table, page_size, decoded)
    gap = Missing(ENDLESS, "the page is missing or short")
    return MappedStream(size, extents, [target or pages for target in targets], gap)


def _in_place(
    table: SegmentTable, segment: Segment, page_size: int
) -> tuple[Stream, int, int] | None:
    if not segment.argument & _COMPRESSED:
        if 0 < segment.length <= page_size and not segment.name.endswith(ENCRYPTED):
            return segment.file, segment.offset, segment.length
    elif segment.argument & _METHOD == _ZERO_RUN and segment.length < 32:
        try:
            count = _zero_count(table.data(segment), page_size)
        except DamageError:
            return None  # reading the page will say what is wrong with it
        return (ZEROS, 0, count) if count else None
    return None


def _infer_size(container: Container, table: SegmentTable, page_size: int) -> int:
    last = max(table.pages)
    [page] = DecodedPages(container, table, page_size, [last]).load(0, 1)
    size = last * page_size + (page_size if isinstance(page, DamageError) else len(page))
    message = f"no image size is stored; its pages make {size:,} bytes, and more may be lost"
    container.doubts.add(Kind.SIZE_INFERRED, message)
    return size


def _hashed_pages(container: Container, table: SegmentTable) -> set[int]:
    hashed = {n for n in table.pages if any(page_hash(table, n, a) for a in IMAGE_DIGESTS)}
    if bare := len(table.pages) - len(hashed):
        message = f"{bare:,} of {len(table.pages):,} pages have no hash, and are read unchecked"
        container.doubts.add(Kind.NOT_VERIFIED, message)
    return hashed
