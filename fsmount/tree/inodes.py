"""Chooses st_ino. Tools take equal numbers for hard links, and recorded numbers collide."""

from __future__ import annotations

import itertools
import stat
from array import array
from collections.abc import Hashable

from fsmount.doubts import Doubts, Kind
from fsmount.text import decode
from fsmount.tree.metadata import NO_CONTENT
from fsmount.tree.tree import Tree

# Numbers from here up are for our own entries where a disk's file systems need the low ones...
OWN_INOS = 1 << 62
# ...and from here up for the mount's control files.
CONTROL_INOS = (1 << 63) - 4096


def number_inodes(tree: Tree, doubts: Doubts, lowest_spare: int = 1) -> None:
    """The first node with a recorded inode keeps it. Others get a number that no record uses."""
    recorded = tree.recorded_inodes()
    holders = dict(zip(reversed(recorded), reversed(range(len(recorded))), strict=True))
    above = max(lowest_spare, max(recorded) + 1)
    spare = (n for n in itertools.count(above if above <= OWN_INOS else 1) if n not in holders)
    hard_links: dict[Hashable, int] = {}
    replaced = []
    inos = array("Q")
    for node, inode in enumerate(recorded):
        # The C library skips directory entries with inode 0.
        if inode <= 0:
            inos.append(next(spare))
        elif holders[inode] == node:
            inos.append(inode)
        else:
            identity = _identity(tree, node)
            if identity is None:
                ino = next(spare)
            elif identity == _identity(tree, holders[inode]):
                ino = inode
            else:
                ino = hard_links.get(identity) or hard_links.setdefault(identity, next(spare))
            inos.append(ino)
            if ino != inode:
                replaced.append(node)
    tree.inos = inos
    if replaced:
        path, inode = decode(tree.path(replaced[0])), recorded[replaced[0]]
        message = f"another file has inode {inode}, so stat shows a new one for {path}"
        doubts.add(Kind.INODE_REPLACED, message, len(replaced))


def _identity(tree: Tree, node: int) -> Hashable | None:
    """Equal for true hard links; None for an entry that cannot be shown to be one."""
    entry = tree.metadata(node)
    origin = tree.origins[entry.origin]
    if (
        (entry.links <= 1 and origin.counts_links)
        or entry.handle == NO_CONTENT
        or stat.S_ISDIR(entry.mode)
    ):
        return None
    crc = origin.crc(entry.handle)
    if crc is None:
        return None
    return entry.origin, entry.inode, stat.S_IFMT(entry.mode), entry.size, crc
