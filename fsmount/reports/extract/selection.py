"""Which entries are extracted, and in what order."""

from __future__ import annotations

import fnmatch
import re
import stat
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fsmount.evidence.container import Container
from fsmount.reports.walking import Walk, below, raw_files
from fsmount.text import decode
from fsmount.tree.metadata import Listing
from fsmount.tree.tree import ROOT

# Without these a SQLite database may lack its latest rows. One that is encrypted has no
# signature, so the names alone decide.
_COMPANIONS = (b"-wal", b"-shm", b"-journal")


class Choice(NamedTuple):
    """An entry that is wanted, or a folder that may hold one."""

    name: bytes
    path: bytes
    node: int
    is_wanted: bool
    is_named: bool  # it is at or below a PATH
    is_matched: bool  # it is at or below a match


class Selection:
    def __init__(
        self, container: Container, walk: Walk, paths: Sequence[bytes], globs: Sequence[str]
    ) -> None:
        """Raises OpenError for a path that is not there."""
        self._tree = tree = container.tree
        self._walk = walk
        found = [each for path in paths for each in walk.find(path)]
        found += [target for link in found for target in walk.followed(*link)]
        self._named = {node for _, node in found} if paths else {ROOT}
        self._above: set[int] = set()
        for node in self._named:
            while node not in self._above:
                self._above.add(node)
                node = tree.parents[node]
        # Unless they are named: with them, each byte of a disk would be copied three times.
        self._left_out = (raw_files(container) & tree.scaffolding) - self._named
        self._globs = re.compile("|".join(map(_pattern, globs)), re.IGNORECASE) if globs else None

    def top(self, node: int) -> Choice | None:
        """Of ROOT or EXTRAS, if anything there was asked for."""
        is_named, is_matched = node in self._named, self._globs is None
        path = self._tree.path(node)
        choice = Choice(b"", path, node, is_named and is_matched, is_named, is_matched)
        return choice if node in self._above else None

    def within(self, folder: Choice) -> Iterator[Choice]:
        """By name, and of one name the deleted ones last."""
        choices = [self._choice(folder, name, node) for name, node in self._entries(folder)]
        wanted = {choice.name for choice in choices if choice.is_wanted}
        streams = self._tree.streams
        brought = {node for c in choices if c.is_wanted for _, node in streams.get(c.node, ())}
        for choice in choices:
            is_folder = stat.S_ISDIR(self._tree.metadata(choice.node).mode)
            if choice.node in self._left_out:
                continue
            if choice.is_wanted or (is_folder and (choice.is_named or choice.node in self._above)):
                yield choice
            elif choice.node in brought or (
                choice.name.endswith(_COMPANIONS) and choice.name.rpartition(b"-")[0] in wanted
            ):
                yield choice._replace(is_wanted=True)

    def _entries(self, folder: Choice) -> Listing:
        tree = self._tree
        entries = self._walk.children(folder.path, folder.node)
        present = tree.folders.get(folder.node, {})
        # A deleted file's streams are in no folder's list.
        entries += [
            (name + b":" + stream_name, stream)
            for name, node in entries
            if present.get(name) != node
            for stream_name, stream in tree.streams.get(node, ())
        ]
        return sorted(entries, key=lambda entry: entry[0])

    def _choice(self, folder: Choice, name: bytes, node: int) -> Choice:
        path = below(folder.path, name)
        is_named = folder.is_named or node in self._named
        is_matched = folder.is_matched or bool(self._globs and self._globs.match(_plain(path)))
        return Choice(name, path, node, is_named and is_matched, is_named, is_matched)


def _plain(text: bytes | str) -> str:
    """Apple keeps accents apart from their letters, and keyboards do not."""
    return unicodedata.normalize("NFC", text if isinstance(text, str) else decode(text))


def _pattern(glob: str) -> str:
    """With no slash it is for a name; with one at its start for a path, and else for its end."""
    glob = _plain(glob).removeprefix("./").rstrip("/")
    if "/" not in glob:
        return rf"(?s:.*/)(?=[^/]*\Z){fnmatch.translate(glob)}"
    start = "" if glob.startswith("/") else "(?s:.*/)"
    forms = dict.fromkeys([glob, glob.replace("**/", "")])  # `**/` may stand for no folder
    return "|".join(start + fnmatch.translate(form) for form in forms)
