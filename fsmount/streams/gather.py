"""Fetches neighbouring pieces of a stream in one read, and reads around what is damaged."""

from __future__ import annotations

from collections.abc import Sequence

from fsmount.errors import DamageError, SourceError, add_damage, moved
from fsmount.streams.base import Stream

# So many bytes between two pieces are cheaper to read than to skip.
_SLACK = 512
_SECTOR, _PAGE = 512, 4096


def gather(stream: Stream, pieces: Sequence[tuple[int, int]]) -> list[memoryview | DamageError]:
    """The bytes of each (offset, length), or why that piece alone cannot be read."""
    if len(pieces) > 1:
        start = min(pieces)[0]
        span = max([offset + length for offset, length in pieces]) - start
        if span <= sum([length + _SLACK for _, length in pieces]):
            whole = _try_read(stream, start, span)
            if not isinstance(whole, DamageError):
                return [whole[at - start : at - start + length] for at, length in pieces]
        half = len(pieces) // 2
        return gather(stream, pieces[:half]) + gather(stream, pieces[half:])
    return [_try_read(stream, offset, length) for offset, length in pieces]


def read_around(stream: Stream, start: int, end: int) -> tuple[bytes, list[DamageError]]:
    """For searching: the range with zeros for what cannot be read, and where that is."""
    data = memoryview(bytearray(end - start))
    faults: list[DamageError] = []
    position = by_sector_until = start
    while position < end:
        stop = (
            min(end, position + _SECTOR - position % _SECTOR) if position < by_sector_until else end
        )
        try:
            stream.read_into(position, data[position - start : stop - start])
        except DamageError as damage:
            first = max(position, damage.start)
            stop = min(stop, damage.end) if damage.end > first else stop
            if isinstance(damage, SourceError) and _SECTOR < stop - first <= _PAGE:
                position, by_sector_until = first, stop  # some media fail less than a page
                continue
            data[first - start : stop - start] = bytes(stop - first)
            add_damage(faults, moved(damage, first, stop))
        position = stop
    return bytes(data), faults


def _try_read(stream: Stream, offset: int, length: int) -> memoryview | DamageError:
    try:
        return memoryview(stream.read(offset, length))
    except DamageError as damage:
        return damage.with_traceback(None)
