"""Fletcher-64, which begins every object. Adding its words one by one would slow a whole walk."""

from __future__ import annotations

import struct
from functools import cache

_MODULUS = 0xFFFFFFFF


@cache
def _masks(size: int) -> tuple[int, list[tuple[int, int]]]:
    """One for every other word. Then, for each halving, the lanes that stay, and one for them."""
    alternate = int.from_bytes((b"\xff" * 4 + bytes(4)) * (size // 8), "little")
    halves = [1 << power for power in reversed(range((size // 8 - 1).bit_length()))]
    return alternate, [(lanes, (1 << 64 * lanes) - 1) for lanes in halves]


def is_sound(block: bytes) -> bool:
    """The words become lanes of 64 bits in one number, which is folded until one lane is left."""
    alternate, halvings = _masks(len(block))
    words = int.from_bytes(block[8:], "little")
    weighted = words >> 32 & alternate  # each word times its place
    total = weighted + (words & alternate)
    for lanes, lower in halvings:
        upper = total >> 64 * lanes
        total = (total & lower) + upper
        weighted = (weighted & lower) + (weighted >> 64 * lanes) + upper * 2 * lanes
    low = _MODULUS - ((len(block) // 4 - 1) * total - weighted) % _MODULUS
    return block[:8] == struct.pack("<II", low, _MODULUS - (total + low) % _MODULUS)
