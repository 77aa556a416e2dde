"""Finds paths and reads folders for the commands, which go on where the medium fails."""

from __future__ import annotations

import errno
import stat
from collections.abc import Iterator
from contextlib import suppress

from fsmount.doubts import INCOMPLETE_LISTING, Kind
from fsmount.errors import DamageError, NoContentError, OpenError
from fsmount.evidence.container import Container
from fsmount.text import decode
from fsmount.tree.builder import segments
from fsmount.tree.links import resolve
from fsmount.tree.metadata import Listing
from fsmount.tree.names import CONTROL_FOLDER
from fsmount.tree.tree import EXTRAS, ROOT

EXTRAS_NAMES = [CONTROL_FOLDER, b"container"]
_WHY_NOT = {
    errno.ELOOP: "Its symlinks go round in a circle",
    errno.ENOTDIR: "Part of that path is not a folder",
}


class Walk:
    """One pass over a tree. A failure of the medium is kept here, so that it ends with the pass."""

    def __init__(self, container: Container, deleted: bool = False) -> None:
        self._container = container
        self._tree = container.tree
        self._deleted = deleted
        self.failures: dict[bytes, str] = {}  # why a folder could not be read, by its path

    def children(self, path: bytes, folder: int) -> Listing:
        """In no order. Deleted entries come last, if they are wanted."""
        found: Listing = []
        try:
            found += self._tree.children(folder).items()
            if self._deleted:
                found += self._tree.deleted_children(folder)
        except DamageError as error:
            self.failures[path] = str(error)
        return found

    def warnings(self) -> list[str]:
        """The container's, and one for each folder that could not be read."""
        return self._container.doubts.summary() + [
            f"{Kind.DAMAGED_FOLDER.value}: {decode(path)} may lack entries: {why}"
            for path, why in self.failures.items()
        ]

    def find(self, path: bytes, start: int = ROOT, follow: bool = False) -> Listing:
        """The real path and node of each entry at `path`: several if deleted ones share a name.

        Links on the way are followed inside the evidence, and with `follow` a last one too.
        """
        names = segments(path)
        start = ROOT if path.startswith(b"/") else start
        if start == ROOT and names[:2] == EXTRAS_NAMES:
            start, names = EXTRAS, names[2:]
        try:
            if follow or path.endswith(b"/") or not names or names[-1] == b"..":
                node = resolve(self._tree, b"/".join(names), start)
                return [(self._tree.path(node), node)]
            return self._named(start, names)
        except OSError as error:
            why = _WHY_NOT.get(error.errno or 0, "`fsmount ls` lists its paths")
            why = next(self._hindrances(), why)
            raise OpenError(f"{self._container.source} has no {decode(path)}. {why}") from None
        except NoContentError as error:
            raise NoContentError(f"{decode(path)}: {error}") from None

    def _hindrances(self) -> Iterator[str]:
        """What is not found may be there all the same."""
        tallies = self._container.doubts.tallies()
        for kind in (Kind.LOCKED, *sorted(INCOMPLETE_LISTING, key=str), Kind.MISSING_DATA):
            if kind in tallies:
                yield f"It may be out of reach ({kind.value}: {tallies[kind].examples[0]})"

    def followed(self, path: bytes, node: int) -> Listing:
        """What the entry leads to, if it is a link and that is in the evidence."""
        if stat.S_ISLNK(self._tree.metadata(node).mode):
            with suppress(OpenError, NoContentError):
                return self.find(path, follow=True)
        return []

    def _named(self, start: int, names: list[bytes]) -> Listing:
        tree, last = self._tree, names[-1]
        try:
            folder = resolve(tree, b"/".join(names[:-1]), start)
            folders = [(tree.path(folder), folder)]
        except OSError:
            if not self._deleted:
                raise
            folders = self._named(start, names[:-1])
        found: Listing = []
        for path, folder in folders:
            nodes = [tree.children(folder).get(last)]
            if self._deleted and stat.S_ISDIR(tree.metadata(folder).mode):
                nodes += [node for name, node in tree.deleted_children(folder) if name == last]
            found += [(below(path, last), node) for node in nodes if node is not None]
        if not found:
            raise FileNotFoundError(errno.ENOENT, "")
        return found


def below(folder: bytes, name: bytes) -> bytes:
    return folder.rstrip(b"/") + b"/" + name


def raw_files(container: Container) -> set[int]:
    """The nodes that show a whole image or partition."""
    tree = container.tree
    own = {node for node in tree.scaffolding if node not in tree.folders}
    return own | {image.node for image in container.images}
