"""Symlink targets as a mount shows them, and where they lead inside the evidence."""

from __future__ import annotations

import errno
import os
import re
import stat
from contextlib import suppress

from fsmount.errors import DamageError, NoContentError, SourceError
from fsmount.text import decode
from fsmount.tree.builder import segments
from fsmount.tree.metadata import LONGEST_LINK
from fsmount.tree.tree import ROOT, Tree

_MOST_HOPS = 40  # as in the kernel
_DRIVE = re.compile(rb"\A[A-Za-z]:(/|\Z)")


def shown_target(tree: Tree, node: int, confine: bool) -> bytes:
    target = _rooted_target(tree, node) if confine else tree.link_target(tree.metadata(node))
    if confine and target:
        target = _confined(tree, tree.parents[node], target)
    if not target or 0 in target or len(target) > LONGEST_LINK:
        raise DamageError("its link target is empty, too long or holds a NUL")
    return target


def resolve(tree: Tree, path: bytes, start: int = ROOT) -> int:
    """The node that `path` leads to, with links followed as they were on the device.

    Raises OSError if it leads nowhere, and what reading a link raises.
    """
    node, pending, hops = start, segments(path)[::-1], 0
    from_links = 0  # so many of the next names come from a link, and cannot climb out of its root
    while pending:
        name, is_from_link = pending.pop(), from_links > 0
        from_links -= is_from_link
        if node not in tree.folders:
            raise _error(errno.ENOTDIR, path)
        if name == b"..":
            node = node if is_from_link and node in tree.roots else tree.parents[node]
        elif (child := tree.children(node).get(name)) is None:
            raise _error(errno.ENOENT, path)
        elif not stat.S_ISLNK(tree.metadata(child).mode):
            node = child
        elif (hops := hops + 1) > _MOST_HOPS:
            raise _error(errno.ELOOP, path)
        elif not (target := _rooted_target(tree, child)):
            raise _error(errno.ENOENT, path)
        else:
            node = tree.root_of(node) if target.startswith(b"/") else node
            pending += segments(target)[::-1]
            from_links += len(segments(target))
    return node


def _error(code: int, path: bytes) -> OSError:
    return OSError(code, os.strerror(code), decode(path))


def _rooted_target(tree: Tree, node: int) -> bytes:
    target = tree.link_target(tree.metadata(node))
    return _DRIVE.sub(b"/", target) if tree.origin(node).has_drive_letters else target


def _confined(tree: Tree, folder: int, target: bytes) -> bytes:
    """Where the target would lead if its file system were the whole world, as a relative path.

    The result climbs first and then only descends. As that holds for every link, no chain of
    them can leave the tree.
    """
    root, depth, node = tree.root_of(folder), 0, folder
    while node != root:
        depth, node = depth + 1, tree.parents[node]
    names = segments(target)
    climbs = names.count(b"..")
    if not target.startswith(b"/"):
        if climbs <= depth and b".." not in names[climbs:]:
            return target
        above = segments(tree.path(folder))
        names = above[len(above) - depth :] + names
    rest = len(names) - names[::-1].index(b"..") if climbs else 0
    route = _route(tree, root, names[:rest]) + names[rest:]
    return b"/".join([b".."] * depth + route) or b"."


def _route(tree: Tree, root: int, names: list[bytes]) -> list[bytes]:
    """The path from `root` that `names` lead to, whether it exists or not.

    Links are followed, as `..` depends on them.
    """
    trail: list[tuple[bytes, int | None]] = []
    pending = names[::-1]
    hops = 0
    while pending:
        name = pending.pop()
        if name == b"..":
            del trail[-1:]
            continue
        here = trail[-1][1] if trail else root
        node = None if here is None else tree.children(here).get(name)
        trail.append((name, node))
        if node is not None and hops < _MOST_HOPS and (target := _known_target(tree, node)):
            hops += 1
            del trail[0 if target.startswith(b"/") else -1 :]
            pending += segments(target)[::-1]
    return [name for name, _ in trail]


def _known_target(tree: Tree, node: int) -> bytes | None:
    with suppress(NoContentError):
        try:
            return _rooted_target(tree, node) if stat.S_ISLNK(tree.metadata(node).mode) else None
        except SourceError:  # the kernel would keep what we made of it
            raise
        except DamageError:
            pass
    return None
