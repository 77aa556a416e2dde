"""Endless streams of a repeated pattern."""

from __future__ import annotations

from fsmount.limits import MIB
from fsmount.streams.base import Nature, Stream

ENDLESS = 1 << 65


class Fill(Stream):
    """`pattern` over and over, starting afresh at every mebibyte, as AFF4 defines it."""

    size = ENDLESS

    def __init__(self, pattern: bytes, nature: Nature = Nature.DATA) -> None:
        self._pattern = pattern
        self.nature = nature

    def read_into(self, offset: int, buffer: memoryview) -> None:
        done = 0
        while done < len(buffer):
            phase = (offset + done) % MIB
            count = min(len(buffer) - done, MIB - phase)
            skip = phase % len(self._pattern)
            repeats = (skip + count) // len(self._pattern) + 1
            buffer[done : done + count] = memoryview(self._pattern * repeats)[skip : skip + count]
            done += count


class _Zeros(Stream):
    size = ENDLESS
    nature = Nature.ZERO
    plain = True
    _block = memoryview(bytes(MIB))

    def read_into(self, offset: int, buffer: memoryview) -> None:
        for start in range(0, len(buffer), MIB):
            piece = buffer[start : start + MIB]
            piece[:] = self._block[: len(piece)]


ZEROS = _Zeros()
