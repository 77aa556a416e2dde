"""Who keeps a name, and what stands in for one that is taken or cannot exist on Linux."""

from __future__ import annotations

import hashlib
from collections import Counter

from fsmount.doubts import Doubts, Kind
from fsmount.text import decode
from fsmount.tree.tree import ROOT, Tree

CONTROL_FOLDER = b".fsmount"
LONGEST_NAME = 255
_LONGEST_EXTENSION = 16
SPECIAL = frozenset({b"", b".", b"..", CONTROL_FOLDER})
_SLASH = ord("/")


def fit(name: bytes, suffix: bytes = b"", longest: int = LONGEST_NAME) -> bytes:
    """`name` and `suffix` as one legal name. A long one keeps its start and its extension."""
    legal = name.replace(b"\0", b"%00").replace(b"/", b"%2F")
    if len(legal) + len(suffix) <= longest:
        return legal + suffix
    dot = legal.rfind(b".", -_LONGEST_EXTENSION)
    digest = hashlib.sha256(name).hexdigest()[:8].encode()
    tail = b"~" + digest + (legal[dot:] if dot > 0 else b"") + suffix
    cut = longest - len(tail)
    for _ in range(3):  # not in the middle of a UTF-8 character
        if legal[cut] & 0xC0 == 0x80:
            cut -= 1
    return legal[:cut] + tail


class Namer:
    """Gives nodes their names. Stand-ins come last, so that none takes a real entry's name."""

    def __init__(self, tree: Tree, doubts: Doubts) -> None:
        self._tree = tree
        self._doubts = doubts
        self._displaced: list[tuple[int, bytes]] = []

    def place(self, parent: int, name: bytes, node: int) -> int | None:
        """Name the node, or queue it for a stand-in. Returns the node that has the name, if any."""
        if (
            len(name) > LONGEST_NAME
            or 0 in name
            or _SLASH in name
            or (name in SPECIAL and _is_reserved(parent, name))
        ):
            self._displaced.append((node, name))
            return None
        holder = self._tree.folders[parent].setdefault(name, node)
        if holder != node:
            self._displaced.append((node, name))
        return holder

    def overrule(self) -> None:
        """The node that just lost a clash takes the name after all."""
        node, name = self._displaced.pop()
        siblings = self._tree.folders[self._tree.parents[node]]
        self._displaced.append((siblings[name], name))
        siblings[name] = node

    def finish(self) -> None:
        tree = self._tree
        tried: Counter[tuple[int, bytes]] = Counter()
        paths: dict[int, bytes] = {}
        # In order of nodes: the first stored gets the lowest number, and parents come first.
        for node, name in sorted(self._displaced):
            parent = tree.parents[node]
            siblings = tree.folders[parent]
            while True:
                number = tried[parent, name] = tried[parent, name] + 1
                stand_in = fit(name, b" (%d)" % number if number > 1 else b"")
                if stand_in not in siblings and not _is_reserved(parent, stand_in):
                    break
            siblings[stand_in] = node
            if parent not in paths:
                paths[parent] = tree.stored_paths.get(parent, tree.path(parent)[1:])
            stored = paths[parent] + b"/" + name if parent != ROOT else name
            self._note_stored_path(node, stored)
            self._doubts.add(Kind.RENAMED, f"{decode(stored)} is shown as {decode(stand_in)}")
        self._displaced.clear()

    def _note_stored_path(self, top: int, stored: bytes) -> None:
        stack = [(top, stored)]
        while stack:
            node, path = stack.pop()
            self._tree.stored_paths[node] = path
            children = self._tree.folders.get(node, {})
            stack += [(child, path + b"/" + name) for name, child in children.items()]


def _is_reserved(parent: int, name: bytes) -> bool:
    return name in SPECIAL and (name != CONTROL_FOLDER or parent == ROOT)
