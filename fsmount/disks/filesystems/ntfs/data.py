"""An attribute's content as a stream: by its runs, and decoded if NTFS or WOF compressed it."""

from __future__ import annotations

import struct
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress

from fsmount.disks.filesystems.ntfs.records import Attribute, runs_of
from fsmount.disks.maps import FileMap, valid_up_to
from fsmount.disks.packing import windows
from fsmount.disks.packing.chunks import PackedStream, between
from fsmount.errors import DamageError
from fsmount.limits import KIB, MIB
from fsmount.streams.base import Bytes, Stream
from fsmount.streams.chunked import Decoding
from fsmount.streams.fill import ZEROS

COMPRESSED, ENCRYPTED, SPARSE = 0x1, 0x4000, 0x8000
# By method: the size of a chunk, and its codec.
WOF_METHODS = {
    0: (4 * KIB, windows.xpress),
    1: (32 * KIB, windows.lzx),
    2: (8 * KIB, windows.xpress),
    3: (16 * KIB, windows.xpress),
}
_Run = tuple[int, int, int | None]  # in bytes: start, end, and where it lies unless it is a hole


class Clusters:
    def __init__(self, volume: Stream, size: int, decoding: Decoding) -> None:
        self._volume = volume
        self._size = size
        self._decoding = decoding

    def _runs(self, pieces: Sequence[Attribute]) -> Iterator[_Run]:
        unit = self._size
        for piece in pieces:
            with suppress(DamageError):  # the rest of its range stays unmapped
                for first, count, place in runs_of(piece):
                    yield (
                        first * unit,
                        (first + count) * unit,
                        None if place is None else place * unit,
                    )

    def content(
        self,
        pieces: Sequence[Attribute],
        key: Hashable = None,
        hole: Stream = ZEROS,
        rest: Stream = ZEROS,
    ) -> Stream:
        """`hole` shows in sparse runs, and `rest` past the valid length."""
        head = pieces[0]
        if head.value is not None:
            return Bytes(head.value)
        if head.first:
            raise DamageError("the record that begins it is lost")
        runs = list(self._runs(pieces))
        if head.flags & COMPRESSED:
            stream = self._unpacked(head, runs, key, hole)
        else:
            stream = self._mapped(head.size, runs, hole)
        if head.valid < head.size:  # what is a hole or unmapped stays so
            rest = self._mapped(head.size, runs, hole, rest)
        return valid_up_to(stream, head.valid, runs[-1][1] if runs else 0, rest)

    def _mapped(
        self, size: int, runs: list[_Run], hole: Stream, data: Stream | None = None
    ) -> Stream:
        """`data` stands in for what the runs lead to."""
        found = FileMap(size)
        for start, end, place in runs:
            if place is None:
                found.fill(start, end - start, hole)
            elif data:
                found.fill(start, end - start, data)
            else:
                found.add(start, end - start, self._volume, place)
        return found.stream()

    def _unpacked(self, head: Attribute, runs: list[_Run], key: Hashable, hole: Stream) -> Stream:
        """A unit is all hole, all stored, or packed data and then a hole."""
        unit = self._size << (head.unit_shift or 4)
        if unit > 32 * MIB:
            raise DamageError("its compression unit is impossibly large")
        stored = self._mapped(-(-head.size // unit) * unit, runs, ZEROS)
        lengths: dict[int, int] = {}

        def fetch(index: int) -> bytes:
            if index not in lengths:  # only reading ahead asks for it
                raise DamageError("it is not compressed")
            return bytes(stored.read(index * unit, lengths[index]))

        packed = PackedStream(self._decoding, (self, key), head.size, unit, fetch, windows.lznt1)
        shown, spans = FileMap(head.size), _spans(runs)
        for (start, end, is_hole), after in zip(spans, [*spans[1:], None], strict=True):
            first, last = -(-start // unit) * unit, end // unit * unit
            if after is None and end >= head.size:
                last = end
            if last > first:
                shown.fill(first, last - first, hole if is_hole else stored)
            ends_in_hole = after and after[0] == end and after[1] >= min(last + unit, head.size)
            if not is_hole and first <= last < end and ends_in_hole:
                lengths[last // unit] = end - last
                shown.fill(last, unit, packed)
        return shown.stream()

    def wof(self, packed: Stream, size: int, method: int, key: Hashable) -> Stream:
        chunk_size, decode = WOF_METHODS[method]
        count = -(-size // chunk_size)
        entry = struct.Struct("<Q" if size >> 32 else "<I")
        base = (count - 1) * entry.size

        def offset(index: int) -> int:
            if index in (0, count):
                return packed.size if index else base
            return base + int(entry.unpack(packed.read((index - 1) * entry.size, entry.size))[0])

        def fetch(index: int) -> bytes:
            return between(packed, offset(index), offset(index + 1), chunk_size)

        def unpack(data: bytes, length: int) -> bytes | bytearray:
            return data if len(data) == length else decode(data, length)

        if base > packed.size:
            raise DamageError("its table of compressed chunks is cut short")
        return PackedStream(self._decoding, (self, key), size, chunk_size, fetch, unpack)


def _spans(runs: list[_Run]) -> list[tuple[int, int, bool]]:
    """Neighbouring runs of data as one, and likewise of holes."""
    spans: list[tuple[int, int, bool]] = []
    for start, end, place in runs:
        if spans and spans[-1][1:] == (start, place is None):
            start = spans.pop()[0]
        spans.append((start, end, place is None))
    return spans
