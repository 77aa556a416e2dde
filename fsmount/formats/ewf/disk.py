"""The image that the chunks make, with the ranges that are missing or were unreadable."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from fsmount.formats.ewf.chunks import Chunks
from fsmount.streams.base import Missing, Nature, Slice, Stream
from fsmount.streams.fill import ENDLESS
from fsmount.streams.mapped import Extents, MappedStream

Span = tuple[int, int]


def merged(spans: Iterable[Span]) -> list[Span]:
    found: list[Span] = []
    for start, end in sorted(spans):
        if found and start <= found[-1][1]:
            found[-1] = found[-1][0], max(end, found[-1][1])
        elif start < end:
            found.append((start, end))
    return found


def disk_image(chunks: Chunks, unreadable: list[Span], why_missing: str) -> Stream:
    """What the imager stored for an unreadable sector is content, and its hashes cover it."""
    size, step = chunks.size, chunks.chunk_size
    held = merged((first * step, min(stop * step, size)) for first, stop, _ in chunks.placed)
    if held == [(0, size)] and not unreadable:
        return chunks
    marked = Slice(chunks, 0, size)
    marked.nature = Nature.UNREADABLE
    extents = Extents()
    for start, end, is_marked in _divide(held, unreadable):
        extents.append(start, end - start, start, is_marked)
    return MappedStream(size, extents, [chunks, marked], Missing(ENDLESS, why_missing))


def _divide(held: list[Span], marks: list[Span]) -> Iterator[tuple[int, int, bool]]:
    index = 0
    for start, end in held:
        while start < end:
            while index < len(marks) and marks[index][1] <= start:
                index += 1
            first, stop = marks[index] if index < len(marks) else (end, end)
            edge = min(stop if first <= start else first, end)
            yield start, edge, first <= start
            start = edge
