"""Finds the chunks of an E01 that was interrupted or cut before their table was written."""

from __future__ import annotations

import zlib

from fsmount.formats.ewf.codec import Coding, is_summed, most_stored
from fsmount.formats.ewf.tables import FoundTable, Location
from fsmount.progress import Progress
from fsmount.streams.places import Source


def walk_chunks(
    file: Source, at: int, chunk_size: int, last_size: int, progress: Progress
) -> FoundTable:
    """Each chunk's checksum shows where it ends. The walk stops at the first that has none."""
    progress.begin(f"Salvaging {file.place.name}", file.size - at)
    found: list[Location] = []
    size = chunk_size
    while size == chunk_size and at < file.size:
        data = file.read(at, min(most_stored(chunk_size), file.size - at))
        length, size, coding = _measure(data, chunk_size, last_size)
        if size in (chunk_size, last_size):
            found.append((at, at + length, coding))
        at += length
        progress.advance(length)
    return FoundTable(file, found)


def _measure(data: bytearray, chunk_size: int, last_size: int) -> tuple[int, int, Coding]:
    """Its stored length, its size and its coding."""
    for size in (chunk_size, last_size):
        if is_summed(data, size):
            return size + 4, size, Coding.STORED
    inflater = zlib.decompressobj()
    try:
        size = len(inflater.decompress(data, chunk_size + 1))
    except zlib.error:
        return 0, 0, Coding.INVALID
    return len(data) - len(inflater.unused_data), size if inflater.eof else 0, Coding.ZLIB
