"""LZX as WIM and WOF use it: each chunk of up to 32 KiB stands alone."""

from __future__ import annotations

import struct
from itertools import accumulate

from fsmount.errors import DamageError

CALL = 0xE8  # x86 calls are stored with absolute targets, which repeat more often
_CALL_RANGE = 12_000_000
_VERBATIM, _ALIGNED, _STORED = 1, 2, 3
_USUAL_BLOCK = 32768
_LITERALS, _SLOTS, _LENGTHS = 256, 30, 249
_EXTRA_BITS = [max(0, slot // 2 - 1) for slot in range(_SLOTS)]
_SLOT_BASES = [0, *accumulate(1 << bits for bits in _EXTRA_BITS)]
_CORRUPT = "its LZX data is corrupt"


class _Code:
    """A canonical Huffman code, as a table of (symbol, length) by the next `width` bits."""

    def __init__(self, lengths: list[int]) -> None:
        self.width = max(lengths)
        self.table: list[tuple[int, int]] = []
        used = sorted((length, symbol) for symbol, length in enumerate(lengths) if length)
        # An empty code is allowed, as long as it is never used.
        if used and sum(1 << self.width - length for length, _ in used) != 1 << self.width:
            raise DamageError(_CORRUPT)
        for length, symbol in used:
            self.table += [(symbol, length)] * (1 << self.width - length)


class _Bits:
    """Little-endian words of 16 bits, each from its top."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = self._held = self._count = 0

    def _peek(self, count: int) -> int:
        while self._count < count:
            word = int.from_bytes(self._data[self._at : self._at + 2], "little")
            self._held = (self._held & 0xFFFF) << 16 | word
            self._at += 2
            self._count += 16
        return self._held >> self._count - count & (1 << count) - 1

    def take(self, count: int) -> int:
        value = self._peek(count)
        self._count -= count
        return value

    def symbol(self, code: _Code) -> int:
        symbol, length = code.table[self._peek(code.width)]
        self._count -= length
        return symbol

    def take_bytes(self, count: int) -> bytes:
        """From the next whole word. From 1 to 16 bits are skipped."""
        self.take(self._count % 16 or 16)
        start = self._at - self._count // 8
        self._at, self._count = start + count + count % 2, 0
        return self._data[start : start + count]

    @property
    def has_overrun(self) -> bool:
        return 8 * self._at - self._count > 16 * (len(self._data) // 2)


def decompress(data: bytes, size: int) -> bytearray:
    bits, plain, recent = _Bits(data), bytearray(), [1, 1, 1]
    literals, matches, lengths = [0] * _LITERALS, [0] * 8 * _SLOTS, [0] * _LENGTHS
    try:
        while len(plain) < size:
            kind = bits.take(3)
            block = _USUAL_BLOCK if bits.take(1) else bits.take(16)
            end = len(plain) + block
            if not block or end > size or kind not in (_VERBATIM, _ALIGNED, _STORED):
                raise DamageError(_CORRUPT)
            if kind == _STORED:
                stored = bits.take_bytes(12 + block)
                recent = list(struct.unpack_from("<3I", stored))
                plain += stored[12:]
            else:
                aligned = _Code([bits.take(3) for _ in range(8)]) if kind == _ALIGNED else None
                for each in (literals, matches, lengths):
                    _update_lengths(bits, each)
                _decode(
                    bits, plain, end, recent, _Code(literals + matches), _Code(lengths), aligned
                )
            if len(plain) != end or (kind != _STORED and bits.has_overrun):
                raise DamageError(_CORRUPT)
    except (IndexError, struct.error):
        raise DamageError(_CORRUPT) from None
    _make_calls_relative(plain)
    return plain


def _update_lengths(bits: _Bits, lengths: list[int]) -> None:
    """They are stored as differences from those of the block before."""
    code, at = _Code([bits.take(4) for _ in range(20)]), 0
    while at < len(lengths):
        symbol = bits.symbol(code)
        if symbol == 17:
            run, value = 4 + bits.take(4), 0
        elif symbol == 18:
            run, value = 20 + bits.take(5), 0
        elif symbol == 19:
            run = 4 + bits.take(1)
            value = (lengths[at] - bits.symbol(code)) % 17
        else:
            run, value = 1, (lengths[at] - symbol) % 17
        run = min(run, len(lengths) - at)
        lengths[at : at + run] = [value] * run
        at += run


def _decode(
    bits: _Bits,
    plain: bytearray,
    end: int,
    recent: list[int],
    main: _Code,
    long_lengths: _Code,
    aligned: _Code | None,
) -> None:
    while len(plain) < end:
        symbol = bits.symbol(main)
        if symbol < _LITERALS:
            plain.append(symbol)
            continue
        slot, length = divmod(symbol - _LITERALS, 8)
        length += 2 + (bits.symbol(long_lengths) if length == 7 else 0)
        if slot < len(recent):
            recent[0], recent[slot] = recent[slot], recent[0]
        else:
            extra = _EXTRA_BITS[slot]
            if aligned and extra >= 3:
                within = bits.take(extra - 3) << 3 | bits.symbol(aligned)
            else:
                within = bits.take(extra)
            recent[:] = _SLOT_BASES[slot] + within - 2, recent[0], recent[1]
        distance = recent[0]
        if not 0 < distance <= len(plain):
            raise DamageError(_CORRUPT)
        start = len(plain) - distance
        plain += (plain[start : start + length] * (length // distance + 1))[:length]


def _make_calls_relative(plain: bytearray) -> None:
    at, stop = 0, max(0, len(plain) - 10)
    while (at := plain.find(CALL, at, stop)) >= 0:
        (target,) = struct.unpack_from("<i", plain, at + 1)
        if -at <= target < _CALL_RANGE:
            struct.pack_into(
                "<i", plain, at + 1, target - at if target >= 0 else target + _CALL_RANGE
            )
        at += 5
