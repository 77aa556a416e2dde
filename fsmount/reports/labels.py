"""Plain words for the keys that containers record, and for sizes."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from fsmount.evidence.hashing import LABELS

_CAPITALS = ("URI", "ID", "GID", "GUID", "UUID", "OS", "UFD", "AFF", "AFF4", "AFFLIB", "UTC")
# Words that are run together, cut short or misspelt in keys, by their lower case.
_WORDS = {
    **LABELS,
    **{word.lower(): word for word in _CAPITALS},
    "acq": "acquisition",
    "badflag": "bad sector marker",
    "badsectors": "bad sectors",
    "blanksectors": "blank sectors",
    "commandline": "command line",
    "devicesectors": "device sectors",
    "idx": "index",
    "imagesize": "image size",
    "num": "number",
    "pagesize": "page size",
    "sectorsize": "sector size",
    "segsize": "page size",
    "sn": "serial number",
    "tecnician": "technician",
}
_WORD = re.compile(r"[A-Z0-9]+(?![a-z])|[A-Z]?[a-z0-9]+")
_KEY = re.compile(r"[A-Za-z0-9_]+")
# AFF4 gives a hash as its type and its digits.
_TYPED_HASH = re.compile(rf"(blockmaphash)?({'|'.join(LABELS)}) ([0-9a-fA-F]+)")


def label(key: str) -> str:
    """`diskSerial` and `disk_serial` are "Disk serial". What is no identifier stays as it is."""
    if not _KEY.fullmatch(key) or not (found := _WORD.findall(key)):
        return key
    words = (_WORDS.get(w.lower(), w if w.isupper() else w.lower()) for w in found)
    text = " ".join(words)
    return text[0].upper() + text[1:]


def labelled(details: dict[str, Any]) -> Iterator[tuple[str, str | dict[str, Any]]]:
    """Each label with its text, or with a group of further details."""
    for key, value in details.items():
        plain = []
        for each in value if isinstance(value, list) else [value]:
            if isinstance(each, dict):
                yield label(key), each
            elif match := _TYPED_HASH.fullmatch(str(each)):
                name = "Block map hash" if match[1] else label(key)
                yield f"{name} ({LABELS[match[2]]})", match[3]
            else:
                plain.append(("no", "yes")[each] if isinstance(each, bool) else str(each))
        if plain:
            yield label(key), ", ".join(plain)


def rounded_size(count: int) -> str:
    power = min(6, max(0, count.bit_length() - 1) // 10)
    return f"{count / 1024**power:.1f} {' KMGTPE'[power]}iB" if power else f"{count} bytes"


def exact_size(count: int, grouping: str = "") -> str:
    return f"{count:{grouping}} bytes" + f" ({rounded_size(count)})" * (count >= 1024)
