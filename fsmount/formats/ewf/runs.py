"""Decodes a run of sound chunks with the least work for each, as reading a whole disk needs."""

from __future__ import annotations

from itertools import compress
from operator import not_, sub

from fsmount.errors import DamageError
from fsmount.formats.ewf import codec
from fsmount.formats.ewf.codec import Coding
from fsmount.formats.ewf.tables import Locations
from fsmount.streams.cache import BLANK
from fsmount.streams.libdeflate import inflate_pieces
from fsmount.streams.memory import unfilled
from fsmount.streams.places import Source

_SHORT = 1024  # zeros compress to less


class Runs:
    def __init__(self, chunk_size: int) -> None:
        self._size = chunk_size
        self._longest = codec.most_stored(chunk_size)
        self._blank: object = None  # how the latest run of zeros was stored

    def decode(self, file: Source, locations: Locations) -> bytearray | None:
        """None unless all are full, sound and side by side. Then each must be judged by itself."""
        base, starts, ends, codings = locations
        origin, lengths = min(starts), list(map(sub, ends, starts))
        span, longest = max(ends) - origin, max(lengths)
        if max(codings) > Coding.ZLIB or longest > self._longest or not 0 < span < 2 * sum(lengths):
            return None
        try:
            stored = file.read(base + origin, span)
        except DamageError:
            return None
        if longest >= _SHORT:
            return self._unpack(stored, origin, locations)
        shape = stored, [start - origin for start in starts], lengths, codings
        if shape != self._blank:
            run = self._unpack(stored, origin, locations)
            if not (run and BLANK.startswith(run)):
                return run
            self._blank = shape
        return BLANK

    def _unpack(self, stored: bytearray, origin: int, locations: Locations) -> bytearray | None:
        _, starts, ends, are_packed = locations
        run = unfilled(len(starts) * self._size)
        columns = starts, ends, range(0, len(run), self._size)
        if any(are_packed):
            pieces = compress(zip(*columns, strict=True), are_packed)
            if not inflate_pieces(stored, origin, pieces, run, self._size):
                return None
        pieces = compress(zip(*columns, strict=True), map(not_, are_packed))
        is_sound = all(are_packed) or codec.copy_summed(stored, origin, pieces, run, self._size)
        return run if is_sound else None
