"""A tree in an index. Its columns are stored as they are, and a folder is unpacked on demand."""

from __future__ import annotations

from array import array
from collections.abc import Callable
from functools import partial
from itertools import accumulate, chain
from typing import Any

from fsmount.index.columns import Column, column
from fsmount.index.file import Values
from fsmount.tree.metadata import Metadata
from fsmount.tree.tree import EXTRAS, ROW_SIZE, Packed, Tree


def kept_tree(tree: Tree) -> Values:
    """Of a tree that has no disk in it."""
    listings, packed = tree.folders.values(), tree.packed
    return {
        "rows": packed.rows,
        "wide": packed.wide,
        "notes": packed.notes,
        "parents": tree.parents,
        "inos": tree.inos,
        "stored_paths": tree.stored_paths,
        "folders": array("I", tree.folders),
        **column("names", (b"/".join(each) for each in listings)),
        "children": array("I", chain.from_iterable(each.values() for each in listings)),
        "children.ends": array("I", accumulate(map(len, listings), initial=0)),
    }


class _Folders(dict[int, Any]):
    """A folder's value is its place in the index, until it is first wanted."""

    def __init__(self, values: Values) -> None:
        super().__init__(zip(values["folders"], range(len(values["folders"])), strict=True))
        self._names = Column(values, "names", lambda names: names.split(b"/") if names else [])
        self._children, self._ends = values["children"], values["children.ends"]
        if not len(self) == len(self._names) == len(self._ends) - 1:
            raise ValueError("folders")

    def __getitem__(self, folder: int) -> Any:
        held = super().__getitem__(folder)
        if isinstance(held, int):
            children = self._children[self._ends[held] : self._ends[held + 1]]
            held = self[folder] = dict(zip(self._names[held], children, strict=True))
        return held

    def get(self, folder: int, default: Any = None) -> Any:
        return self[folder] if folder in self else default  # noqa: SIM401 - this is `get`


def tree_restorer(values: Values) -> Callable[[Tree], None]:
    """Checks the values, and gives what puts them in a tree."""
    count, folders = len(values["parents"]), _Folders(values)
    wide = {node: Metadata(*fields) for node, fields in values["wide"].items()}
    if (len(values["rows"]), len(values["inos"])) != (
        count * ROW_SIZE,
        count,
    ) or EXTRAS not in folders:
        raise ValueError("rows")
    packed = Packed(values["rows"], wide, dict(values["notes"]))
    return partial(
        _restore, packed, values["parents"], values["inos"], folders, dict(values["stored_paths"])
    )


def _restore(
    packed: Packed,
    parents: array[int],
    inos: array[int],
    folders: _Folders,
    stored_paths: dict[int, bytes],
    tree: Tree,
) -> None:
    tree.packed, tree.parents, tree.inos = packed, parents, inos
    tree.folders, tree.stored_paths = folders, stored_paths
