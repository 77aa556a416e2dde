"""Builds a tree from paths that come in any order, from volumes that may overlap."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Sequence

from fsmount import limits
from fsmount.doubts import Doubts, Kind
from fsmount.text import decode
from fsmount.tree.metadata import SUPPLIED_FOLDER
from fsmount.tree.names import LONGEST_NAME, SPECIAL, Namer
from fsmount.tree.tree import ROOT, Tree

# How good the claim to a folder's metadata is. Records add their volume's depth.
_SUPPLIED, _MEMBER_ONLY, _RECORDED = 0, 1, 2
_NO_NAMES = frozenset({b"", b"."})

NewEntry = tuple[bytes, Sequence[int], bool]  # its path, its fields, and whether it is a folder


def segments(path: bytes) -> list[bytes]:
    return [name for name in path.split(b"/") if name not in _NO_NAMES]


class TreeBuilder:
    """Nothing else may add nodes to the tree until `finish`."""

    def __init__(self, tree: Tree, doubts: Doubts, root: int = ROOT) -> None:
        self._tree = tree
        self._doubts = doubts
        self._root = root
        self._namer = Namer(tree, doubts)
        self._by_name: dict[tuple[int, bytes], int] = {}  # folders, by parent and stored name
        self._claims: dict[int, int] = {root: _SUPPLIED}
        # For each node, the depth of the deepest volume that has it.
        self._ranks = array("H", bytes(2 * len(tree)))
        self.enter_volume(b"")

    def enter_volume(self, mount_point: bytes) -> None:
        """Paths given from now on are relative to `mount_point`."""
        names = segments(mount_point)
        self._depth = limits.FOLDER_DEPTH.check(len(names))
        self._mount_point = b"".join(b"/" + name for name in names)
        self._base = self._descend(self._root, names)
        self._by_path = {b"": self._base}
        self._last_path, self._last_folder = b"", self._base

    def add_file(self, path: bytes, fields: Sequence[int]) -> int:
        """Add anything but a folder."""
        folder_path, _, name = path.rpartition(b"/")
        if name in _NO_NAMES:
            *names, name = segments(path) or [b""]
            folder_path = b"/".join(names)
        if folder_path != self._last_path:  # comparing is cheaper than hashing
            self._last_path, self._last_folder = folder_path, self._folder(folder_path)
        return self._add(self._last_folder, name, fields)

    def add_folder(self, path: bytes, fields: Sequence[int], recorded: bool = True) -> int | None:
        """Returns the folder's node, or None if it keeps metadata from a better claim."""
        node = self._folder(path)
        held, claim = self._claims[node], _RECORDED + self._depth if recorded else _MEMBER_ONLY
        if min(held, claim) >= _RECORDED:
            shown = decode(self._mount_point + b"/" + path)
            message = f"folder {shown} has several records; the deepest volume's first is shown"
            self._doubts.add(Kind.FOLDER_MERGED, message)
        if claim <= held:
            return None
        self._claims[node] = claim
        self._tree.update(node, fields)
        return node

    def add_all(self, entries: Iterable[NewEntry]) -> list[int | None]:
        """As `add_file` or `add_folder` for each.

        Nearly every entry has a known parent and a free, legal name. Those are added in bulk.
        """
        tree, by_path, claim = self._tree, self._by_path, _RECORDED + self._depth
        folders, node, deepest = tree.folders, len(tree), limits.FOLDER_DEPTH.most
        nodes: list[int | None] = []
        parents: list[int] = []
        rows: list[Sequence[int]] = []
        for path, row, is_folder in entries:
            above, _, name = path.rpartition(b"/")
            parent = by_path.get(above)
            if (
                parent is None
                or name in SPECIAL
                or 0 in name
                or (
                    len(path) > LONGEST_NAME
                    and (len(name) > LONGEST_NAME or path.count(b"/") > deepest)
                )
                or folders[parent].setdefault(name, node) != node
            ):
                self._flush(parents, rows, nodes)
                nodes.append((self.add_folder if is_folder else self.add_file)(path, row))
                node = len(tree)
                continue
            if is_folder:
                by_path[path] = self._by_name[parent, name] = node
                folders[node], self._claims[node] = {}, claim
            parents.append(parent)
            rows.append(row)
            node += 1
        self._flush(parents, rows, nodes)
        return nodes

    def _flush(
        self, parents: list[int], rows: list[Sequence[int]], nodes: list[int | None]
    ) -> None:
        nodes += range(len(self._tree), len(self._tree) + len(rows))
        self._tree.extend(parents, rows)
        self._ranks.extend([self._depth] * len(rows))
        parents.clear()
        rows.clear()

    def finish(self, warn_of_supplied: bool = True) -> None:
        self._namer.finish()
        supplied = [
            n for n, claim in self._claims.items() if claim == _SUPPLIED and n != self._root
        ]
        if supplied and warn_of_supplied:
            path = decode(self._tree.path(supplied[0]))
            message = f"nothing records the folder {path}; it is shown with times of 0"
            self._doubts.add(Kind.FOLDER_SUPPLIED, message, len(supplied))

    def _folder(self, path: bytes) -> int:
        node = self._by_path.get(path)
        if node is None:
            limits.FOLDER_DEPTH.check(path.count(b"/"))
            above, _, name = path.rpartition(b"/")
            if above in self._by_path and name not in _NO_NAMES:
                node = self._descend(self._by_path[above], [name])
            else:
                node = self._descend(self._base, segments(path))
            self._by_path[path] = node
        return node

    def _descend(self, node: int, names: list[bytes]) -> int:
        for name in names:
            child = self._by_name.get((node, name))
            if child is None:
                child = self._by_name[node, name] = self._add(node, name, SUPPLIED_FOLDER)
                self._tree.folders[child] = {}
                self._claims[child] = _SUPPLIED
            elif self._ranks[child] < self._depth:
                self._ranks[child] = self._depth
            node = child
        return node

    def _add(self, parent: int, name: bytes, fields: Sequence[int]) -> int:
        node = self._tree.add(parent, fields)
        self._ranks.append(self._depth)
        holder = self._namer.place(parent, name, node)
        if holder != node and holder is not None and self._ranks[holder] < self._depth:
            self._namer.overrule()
        return node
