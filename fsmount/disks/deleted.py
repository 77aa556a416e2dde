"""Which of the deleted entries that a file system finds are worth showing."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

from fsmount.disks.faults import gathered, ignore
from fsmount.disks.filesystems.base import Entry, FileSystem


def deleted_in(fs: FileSystem, folder_key: Any) -> list[Entry]:
    return gathered(partial(fs.deleted_children, folder_key), ignore)


def without_echoes(deleted: list[Entry], live: Iterable[tuple[bytes, int]]) -> list[Entry]:
    """When a folder's entries are moved about, they leave copies that were never deleted.

    `live` has the name and inode of each entry that the folder still has.
    """
    seen = set(live)
    named = {name for name, _ in seen} | {each.name for each in deleted if each.inode}
    kept = []
    for each in deleted:
        if (each.name, each.inode) not in seen and (each.inode or each.name not in named):
            seen.add((each.name, each.inode))
            kept.append(each)
    return kept


def orphans_of(fs: FileSystem, named_inodes: Iterable[int]) -> list[Entry]:
    """What was deleted, and has no name left in any folder."""
    freed = gathered(fs.freed, ignore)
    named = set(named_inodes) if freed else set()
    named |= _named_below(fs, (each for each in freed if each.inode not in named))
    return [each for each in freed if each.inode not in named]


def _named_below(fs: FileSystem, freed: Iterable[Entry]) -> set[int]:
    """What the orphans' own folders list. A loop of them must not make them all vanish."""
    named: set[int] = set()
    seen = set()
    for top in freed:
        stack = [top] if top.inode not in named else []
        while stack:
            each = stack.pop()
            if each.can_be_entered() and each.key not in seen:
                seen.add(each.key)
                found = deleted_in(fs, each.key)
                named |= {child.inode for child in found} - {top.inode}
                stack += found
    return named
