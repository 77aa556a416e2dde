"""Decides between segments that claim one page. One flipped bit in a name makes such a pair."""

from __future__ import annotations

from collections import Counter
from itertools import pairwise

from fsmount.errors import DamageError
from fsmount.formats.aff.segments import Segment
from fsmount.streams.base import Slice
from fsmount.streams.reader import blocks

Claim = tuple[int, Segment]


def are_alike(one: Segment, other: Segment) -> bool:
    if (one.argument, one.length) != (other.argument, other.length):
        return False
    ours, theirs = (blocks(Slice(each.file, each.offset, each.length)) for each in (one, other))
    try:
        return all(bytes(a) == bytes(b) for a, b in zip(ours, theirs, strict=True))
    except DamageError:
        return False


def in_sequence(claims: list[Claim]) -> dict[int, Segment]:
    """Of each page that is claimed more than once, the one claim that its neighbours bear out.

    `claims` are in stored order, which says nothing unless the other pages are in order.
    """
    counts = Counter(number for number, _ in claims)
    if any(a > b for a, b in pairwise(number for number, _ in claims if counts[number] == 1)):
        return {}
    numbers = [-1, *(number for number, _ in claims), -1]
    scored: dict[int, list[tuple[int, int]]] = {}
    for place, (number, _) in enumerate(claims):
        if counts[number] > 1:
            score = (numbers[place] == number - 1) + (numbers[place + 2] == number + 1)
            scored.setdefault(number, []).append((score, place))
    ranked = {number: sorted(scores, reverse=True) for number, scores in scored.items()}
    return {
        n: claims[best[1]][1] for n, (best, second, *_) in ranked.items() if best[0] > second[0]
    }
