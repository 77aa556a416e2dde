"""The rows of a timeline, which the bodyfile and the record stream both write."""

from __future__ import annotations

import stat
from collections.abc import Generator, Iterator, Sequence
from typing import NamedTuple

from fsmount.doubts import INCOMPLETE_LISTING
from fsmount.errors import DamageError, NoContentError
from fsmount.evidence.container import Container
from fsmount.evidence.hashing import new_hash
from fsmount.streams.reader import blocks
from fsmount.text import byte_range
from fsmount.tree.metadata import TYPE_BITS, Metadata, NtfsDetails, State, Times
from fsmount.tree.tree import ROOT, Tree

_DELETED = (State.DELETED, State.DELETED_REALLOC)


class Row(NamedTuple):
    """Plain values only, so that a daemon can send rows to a command."""

    path: bytes
    entry: Metadata
    time_digits: Times
    file_system: str
    link: bytes | None = None  # as stored
    stream: bytes | None = None  # the name of a data stream of the file at `path`
    ntfs: NtfsDetails | None = None
    xattrs: dict[bytes, bytes] | None = None
    md5: bytes | None = None
    damage: str | None = None  # why the link or the hash is absent

    @property
    def full_path(self) -> bytes:
        return self.path if self.stream is None else self.path + b":" + self.stream


class Scope(NamedTuple):
    top: int = ROOT
    md5: bool = False
    deleted: bool = False


class Outcome(NamedTuple):
    """Known only at the end, as folders may be read on the way."""

    warnings: Sequence[str]
    is_complete: bool


# Between rows come counts of bytes hashed, so that a large file shows progress and can be left.
Timeline = Generator[Row | int, None, Outcome]


def timeline(container: Container, scope: Scope) -> Timeline:
    """Parents first, then by name."""
    tree, md5 = container.tree, scope.md5
    stack = [(tree.path(scope.top), scope.top)]
    while stack:
        path, node = stack.pop()
        entry = tree.metadata(node)
        if entry.mode & TYPE_BITS == stat.S_IFDIR:
            # Before the rows, as reading a file system's root folder finds the root's own streams.
            stack += _children(container, path, node, scope.deleted)
            if tree.parents[node] == ROOT and tree.origins[entry.origin].file_system:
                path += b"/"  # a file system's root ends in a slash, like the root of all
        if node not in tree.scaffolding:
            row = _row(tree, path, node, entry)
            yield (yield from _hashed(container, row)) if md5 else row
            for name, stream in tree.streams.get(node, ()):
                row = _row(tree, path, stream, tree.metadata(stream))._replace(stream=name)
                yield (yield from _hashed(container, row)) if md5 else row
    return Outcome(container.doubts.summary(), not container.doubts.any_of(INCOMPLETE_LISTING))


def _children(
    container: Container, path: bytes, folder: int, deleted: bool
) -> list[tuple[bytes, int]]:
    """Last first, as the stack wants them."""
    tree = container.tree
    base = path.rstrip(b"/") + b"/"
    children = [
        (base + n, c) for n, c in tree.children(folder).items() if c not in tree.stream_nodes
    ]
    if deleted:
        children += [(base + name, child) for name, child in tree.deleted_children(folder)]
    children.sort(reverse=True)
    return children


def _row(tree: Tree, path: bytes, node: int, entry: Metadata) -> Row:
    origin = tree.origins[entry.origin]
    link = damage = None
    if entry.mode & TYPE_BITS == stat.S_IFLNK:
        try:
            link = tree.link_target(entry)
        except NoContentError:
            pass
        except DamageError as error:
            if entry.state not in _DELETED:
                damage = str(error)
    notes = tree.notes(node)
    ntfs = origin.ntfs_details(entry.handle) if origin.file_system else None
    xattrs = notes.xattrs if notes else None
    digits, file_system = origin.time_digits, origin.file_system
    fields = (path, entry, digits, file_system, link, None, ntfs, xattrs, None, damage)
    return tuple.__new__(Row, fields)  # at half the cost of calling Row


def _hashed(container: Container, row: Row) -> Generator[int, None, Row]:
    """Damage is never filled here: the hash would be of bytes that nobody acquired."""
    # The blocks of a deleted file may belong to another by now.
    if not stat.S_ISREG(row.entry.mode) or row.entry.state in (State.METADATA_ONLY, *_DELETED):
        return row
    tree, md5 = container.tree, new_hash("md5")
    try:
        for block in blocks(tree.content(row.entry), tree.stored_crc(row.entry)):
            md5.update(block)
            yield len(block)
    except DamageError as error:
        where = f"{byte_range(error.start, error.end)}: " if error.end else ""
        return row._replace(damage=f"{where}{error}")
    return row._replace(md5=md5.digest())


def only_rows(items: Timeline) -> Iterator[Row]:
    return (item for item in items if isinstance(item, Row))
