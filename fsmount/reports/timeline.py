"""The rows of a timeline or a listing, which every format of either writes."""

from __future__ import annotations

import stat
from collections.abc import Generator, Iterator, Sequence
from typing import NamedTuple

from fsmount.doubts import INCOMPLETE_LISTING
from fsmount.errors import DamageError, NoContentError, SourceError
from fsmount.evidence.container import Container
from fsmount.evidence.hashing import new_hash
from fsmount.reports.walking import Walk, below, raw_files
from fsmount.streams.base import Nature, Stream
from fsmount.streams.reader import blocks
from fsmount.text import byte_range
from fsmount.tree.metadata import TYPE_BITS, Listing, Metadata, NtfsDetails, State, Times
from fsmount.tree.tree import ROOT, Notes

DELETED = (State.DELETED, State.DELETED_REALLOC)
_NOT_ACQUIRED = {
    Nature.UNREADABLE: "the imager could not read them",
    Nature.UNKNOWN: "they were not acquired",
}


class Row(NamedTuple):
    """Plain values only, so that a daemon can send rows to a command."""

    path: bytes
    entry: Metadata
    time_digits: Times
    file_system: str
    link: bytes | None = None  # as stored
    stream: bytes | None = None  # the name of a data stream of the file at `path`
    ntfs: NtfsDetails | None = None
    notes: Notes | None = None
    digests: bytes | None = None  # those that the scope asks for, joined
    damage: str | None = None  # why the link or the digests are absent

    @property
    def full_path(self) -> bytes:
        return self.path if self.stream is None else self.path + b":" + self.stream

    @property
    def xattrs(self) -> dict[bytes, bytes]:
        return self.notes.xattrs if self.notes else {}

    @property
    def fields(self) -> dict[bytes, bytes]:
        return self.notes.fields if self.notes else {}


class Scope(NamedTuple):
    top: int = ROOT
    hashes: tuple[str, ...] = ()
    deleted: bool = False
    # For a listing: the path from `top` of a file, or of the folder whose entries are wanted.
    listed: bytes | None = None
    recursive: bool = True
    needs_notes: bool = True  # a mount sends them all the same


class Outcome(NamedTuple):
    """Known only at the end, as folders may be read on the way."""

    warnings: Sequence[str]
    is_complete: bool
    medium_failed: bool = False  # so another try may give more


# Between rows come counts of bytes hashed, so that a large file shows progress and can be left.
Timeline = Generator[Row | int, None, Outcome]


def timeline(container: Container, scope: Scope) -> Timeline:
    """Parents first, then by name."""
    tree, hashes = container.tree, scope.hashes
    walk, rows = Walk(container, scope.deleted), RowMaker(container, scope.needs_notes)
    stack, left_out = _start(container, walk, scope)
    while stack:
        path, node = stack.pop()
        entry = tree.metadata(node)
        if entry.mode & TYPE_BITS == stat.S_IFDIR and scope.recursive:
            # Before the rows, as reading a file system's root folder finds the root's own streams.
            stack += _children(container, walk, path, node)
        if node in tree.roots:
            path += b"/"  # a file system's root ends in a slash, like the root of all
        if node not in left_out:
            row = rows.row(path, node, entry)
            yield (yield from rows.hashed(row, node, hashes)) if hashes else row
            if node not in tree.streams or (node in tree.roots and not scope.recursive):
                continue
            for name, stream in tree.streams[node]:
                row = rows.row(path, stream, tree.metadata(stream))._replace(stream=name)
                yield (yield from rows.hashed(row, stream, hashes)) if hashes else row
    failed = bool(walk.failures) or rows.medium_failed
    is_complete = not (failed or container.doubts.any_of(INCOMPLETE_LISTING))
    return Outcome(walk.warnings(), is_complete, failed)


def _start(container: Container, walk: Walk, scope: Scope) -> tuple[Listing, set[int]]:
    """The first stack, and the nodes that get no row."""
    tree = container.tree
    if scope.listed is None:
        return [(tree.path(scope.top), scope.top)], tree.scaffolding
    stack: Listing = []
    found = walk.find(scope.listed, scope.top)
    for path, node in reversed(found):
        folder_path, folder = next(iter(walk.followed(path, node)), (path, node))
        if stat.S_ISDIR(tree.metadata(folder).mode):
            stack += _children(container, walk, folder_path, folder)
            if folder in tree.roots:  # its own streams have no folder above to show in
                stack += [
                    (below(folder_path, b":" + n), s) for n, s in tree.streams.get(folder, ())
                ]
        else:
            stack.append((path, node))
    # Going through all, one would meet each byte of a disk three times.
    return stack, tree.scaffolding - {node for _, node in found} if scope.recursive else set()


def _children(container: Container, walk: Walk, path: bytes, folder: int) -> Listing:
    """Last first, as the stack wants them."""
    base, streams = path.rstrip(b"/") + b"/", container.tree.stream_nodes
    children = [(base + n, c) for n, c in walk.children(path, folder) if c not in streams]
    children.sort(reverse=True)
    return children


class RowMaker:
    def __init__(self, container: Container, with_notes: bool = True) -> None:
        self._tree = container.tree
        self._with_notes = with_notes
        self._raw_files = raw_files(container)
        self.medium_failed = False

    def row(self, path: bytes, node: int, entry: Metadata) -> Row:
        tree = self._tree
        origin = tree.origins[entry.origin]
        link = ntfs = damage = None
        try:
            if origin.has_ntfs_details:
                ntfs = origin.ntfs_details(entry.handle)
            if entry.mode & TYPE_BITS == stat.S_IFLNK:
                link = tree.link_target(entry)
        except NoContentError:
            pass
        except DamageError as error:
            if entry.state not in DELETED or isinstance(error, SourceError):
                damage = self._reason(error)
        digits, file_system = origin.time_digits, origin.file_system
        notes = tree.notes(node) if self._with_notes else None
        fields = (path, entry, digits, file_system, link, None, ntfs, notes, None, damage)
        return tuple.__new__(Row, fields)  # at half the cost of calling Row

    def hashed(self, row: Row, node: int, algorithms: Sequence[str]) -> Generator[int, None, Row]:
        """Damage is never filled here: the hash would be of bytes that nobody acquired."""
        # The blocks of a deleted file may belong to another by now.
        if not stat.S_ISREG(row.entry.mode) or row.entry.state in (State.METADATA_ONLY, *DELETED):
            return row
        hashes = [new_hash(algorithm) for algorithm in algorithms]
        try:
            for block in blocks(self.content(node, row.entry), self._tree.stored_crc(row.entry)):
                for each in hashes:
                    each.update(block)
                yield len(block)
        except NoContentError:
            return row
        except DamageError as error:
            return row._replace(damage=self._reason(error))
        return row._replace(digests=b"".join(each.digest() for each in hashes))

    def content(self, node: int, entry: Metadata) -> Stream:
        """What stands in an image for bytes not acquired is the image's content, but no file's."""
        stream = self._tree.content(entry)
        if stream.nature is not Nature.DATA and stream.size and node not in self._raw_files:
            for start, end, nature in stream.regions(0, stream.size):
                if nature in _NOT_ACQUIRED:
                    raise DamageError(_NOT_ACQUIRED[nature], start, end)
        return stream

    def _reason(self, error: DamageError) -> str:
        self.medium_failed |= isinstance(error, SourceError)
        return where_and_why(error)


def where_and_why(error: DamageError) -> str:
    return f"{byte_range(error.start, error.end)}: {error}" if error.end else str(error)


def only_rows(items: Timeline) -> Iterator[Row]:
    """For a timeline that is to be kept. Raises at the end if the medium failed on the way."""
    try:
        while True:
            if isinstance(item := next(items), Row):
                yield item
    except StopIteration as end:
        if end.value.medium_failed:
            raise SourceError("the medium failed, so the timeline is incomplete") from None
