"""Writes a stream to a file, with its holes, and hashes it in the same read."""

from __future__ import annotations

import os
from collections.abc import Iterator

from fsmount.errors import DamageError, moved
from fsmount.evidence.hashing import new_hash
from fsmount.limits import GIB
from fsmount.progress import Progress
from fsmount.streams.base import Nature, Slice, Stream
from fsmount.streams.codecs import crc32
from fsmount.streams.reader import blocks

# A file past this size that is also this many times its data is too sparse to hash.
_ALWAYS_HASHED = 64 * GIB
_MOST_SPARSENESS = 1000


def copy(stream: Stream, crc: int | None, file: int, progress: Progress) -> tuple[str | None, bool]:
    """The SHA-256, or None if the file is too sparse for one, and whether the CRC-32 holds.

    Raises DamageError and OSError.
    """
    os.ftruncate(file, stream.size)
    if _is_too_sparse(stream):
        for start, end in _data_spans(stream, 0, stream.size):
            _copy_span(stream, start, end, file, progress)
        return None, True
    sha256, summed, offset = new_hash("sha256"), 0, 0
    for block in blocks(stream):
        sha256.update(block)
        summed = summed if crc is None else crc32(block, summed)
        for start, end in _data_spans(stream, offset, offset + len(block)):
            _write(file, block[start - offset : end - offset], start)
        offset += len(block)
        progress.advance(len(block))
    return sha256.hexdigest(), crc in (None, summed)


def _is_too_sparse(stream: Stream) -> bool:
    if stream.size <= _ALWAYS_HASHED:
        return False
    data = sum(end - start for start, end in _data_spans(stream, 0, stream.size))
    return stream.size > data * _MOST_SPARSENESS


def _data_spans(stream: Stream, start: int, end: int) -> Iterator[tuple[int, int]]:
    for first, limit, nature in stream.regions(start, end) if start < end else ():
        if nature is not Nature.ZERO:
            yield first, limit


def _copy_span(stream: Stream, start: int, end: int, file: int, progress: Progress) -> None:
    offset = start
    try:
        for block in blocks(Slice(stream, start, end - start)):
            _write(file, block, offset)
            offset += len(block)
            progress.advance(len(block))
    except DamageError as damage:
        raise moved(damage, start + damage.start, start + damage.end) from None


def _write(file: int, data: memoryview, offset: int) -> None:
    # An archive keeps a sparse file's holes as zeros.
    if data and not data[0] and not data[-1] and data.tobytes() == bytes(len(data)):
        return
    while data:
        written = os.pwrite(file, data, offset)
        data, offset = data[written:], offset + written
