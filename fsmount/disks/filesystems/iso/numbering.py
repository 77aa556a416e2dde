"""Inode numbers, of which ISO 9660 has none. These are The Sleuth Kit's, so `icat` takes them.

It counts the records of each folder in turn, from the top down, in Joliet's tree if there is one.
"""

from __future__ import annotations

import hashlib
from collections import deque
from collections.abc import Callable, Hashable, Iterable
from itertools import count
from typing import NamedTuple

from fsmount.disks.filesystems.iso.records import Extent


class Item(NamedTuple):
    name: bytes
    place: Hashable  # tells it from every other record
    folder: Extent | None
    data: tuple[Extent, ...]


Lister = Callable[[Extent], Iterable[Item]]


def number_tree(root: Extent, items_of: Lister) -> list[tuple[bytes, Item, int]]:
    """Each record with a digest of its path, and its number."""
    found: list[tuple[bytes, Item, int]] = []
    pending, seen, number = deque([(b"", root)]), {root[0]}, 1
    while pending:
        above, folder = pending.popleft()
        for item in items_of(folder):
            path = hashlib.md5(above + b"/" + item.name, usedforsecurity=False).digest()
            found.append((path, item, number))
            number += len(item.data)
            if item.folder and item.folder[0] not in seen:
                seen.add(item.folder[0])
                pending.append((path, item.folder))
    return found


def numbers(
    shown: list[tuple[bytes, Item, int]], counted: list[tuple[bytes, Item, int]]
) -> dict[Hashable, int]:
    """By place. A record of `shown` has the number of its twin in `counted`, or a higher one."""
    by_path = {path: number for path, _, number in counted}
    by_data = {
        item.data: number
        for _, item, number in counted[::-1]
        if not item.folder and item.data[0][1]
    }
    spare = count(counted[-1][2] + len(counted[-1][1].data) if counted else 1)
    found = {item.place: by_path.pop(path) for path, item, _ in shown if path in by_path}
    taken = set(found.values())
    for _, item, _ in shown:
        if item.place not in found:
            twin = by_data.pop(item.data, None)
            found[item.place] = next(spare) if twin is None or twin in taken else twin
    return found
