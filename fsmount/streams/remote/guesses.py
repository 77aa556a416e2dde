"""The names that the parts of a set go by, for a folder that cannot be listed."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import count
from typing import NamedTuple

_SPLIT = re.compile(r"(.+)(\.A)[0-9]{2,6}", re.IGNORECASE | re.DOTALL)
_SEGMENT = re.compile(r"(.+\.(?:Ex|[ES])?)([0-9]{2,12})", re.IGNORECASE | re.DOTALL)
_STRIPE = re.compile(r"(.*_)([0-9]{1,4})(\.(?:aff4|af4))", re.IGNORECASE | re.DOTALL)
_MOST_STRIPES = 16  # files that count higher are numbered items, which nobody wants asked for


class Series(NamedTuple):
    names: Iterable[str]
    patience: int  # it ends when so many in a row are absent


def _counting(before: str, width: int, numbers: Iterable[int], after: str = "") -> Iterator[str]:
    return (f"{before}{number:0{width}}{after}" for number in numbers)


def beside(name: str) -> Iterator[Series]:
    """Readers ask by name for what must be there. These are what they would find in a listing."""
    if match := _SPLIT.fullmatch(name):
        yield Series([match[1]], 1)
        yield Series(_counting(match[1] + match[2], 2, count(1)), 4)
    elif match := _SEGMENT.fullmatch(name):
        yield Series(_counting(match[1], len(match[2]), count(1)), 4)
    else:
        yield Series(_counting(f"{name}.A", 2, count(1)), 1)
    if (match := _STRIPE.fullmatch(name)) and int(match[2]) <= _MOST_STRIPES:
        width = len(match[2]) if match[2].startswith("0") else 1
        yield Series(_counting(match[1], width, range(_MOST_STRIPES + 1), match[3]), 3)


def inside(folder_name: str) -> Iterator[Series]:
    if folder_name.lower().endswith(".afd"):
        yield Series(_counting("file_", 3, count(), ".aff"), 4)
