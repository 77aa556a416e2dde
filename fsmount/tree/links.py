"""Symlink targets as a mount shows them."""

from __future__ import annotations

import stat
from contextlib import suppress

from fsmount.errors import DamageError, NoContentError
from fsmount.tree.builder import segments
from fsmount.tree.metadata import LONGEST_LINK
from fsmount.tree.tree import ROOT, Tree

_MOST_HOPS = 40  # as in the kernel


def shown_target(tree: Tree, node: int, confine: bool) -> bytes:
    target = tree.link_target(tree.metadata(node))
    if confine and target:
        target = _confined(tree, tree.parents[node], target)
    if not target or 0 in target or len(target) > LONGEST_LINK:
        raise DamageError("its link target is empty, too long or holds a NUL")
    return target


def _confined(tree: Tree, folder: int, target: bytes) -> bytes:
    """Where the target would lead if the tree were the whole world, as a relative path.

    The result climbs first and then only descends. As that holds for every link, no chain of
    them can leave the tree.
    """
    depth, node = 0, folder
    while tree.parents[node] != node:
        depth, node = depth + 1, tree.parents[node]
    names = segments(target)
    climbs = names.count(b"..")
    if target.startswith(b"/"):
        start = ROOT
    elif climbs <= depth and b".." not in names[climbs:]:
        return target
    else:
        start = folder
    rest = len(names) - names[::-1].index(b"..") if climbs else 0
    route = _resolve(tree, start, names[:rest]) + names[rest:]
    return b"/".join([b".."] * depth + route) or b"."


def _resolve(tree: Tree, start: int, names: list[bytes]) -> list[bytes]:
    """The path from the root that `names` lead to. Links are followed: `..` depends on them."""
    trail: list[tuple[bytes, int | None]] = []
    pending = (segments(tree.path(start)) + names)[::-1]
    hops = 0
    while pending:
        name = pending.pop()
        if name == b"..":
            del trail[-1:]
            continue
        here = trail[-1][1] if trail else ROOT
        node = None if here is None else tree.children(here).get(name)
        trail.append((name, node))
        if node is not None and hops < _MOST_HOPS and stat.S_ISLNK(tree.metadata(node).mode):
            with suppress(DamageError, NoContentError):
                target = tree.link_target(tree.metadata(node))
                hops += 1
                del trail[0 if target.startswith(b"/") else -1 :]
                pending += segments(target)[::-1]
    return [name for name, _ in trail]
