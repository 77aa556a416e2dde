"""One file system as part of the tree. A folder is read when it is first entered."""

from __future__ import annotations

import marshal
import stat
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from fsmount import limits
from fsmount.disks.deleted import deleted_in, orphans_of, without_echoes
from fsmount.disks.faults import gathered
from fsmount.disks.filesystems.base import DataStream, Entry, FileSystem
from fsmount.disks.inos import Inos
from fsmount.disks.limits import FOLDER_REPEATS
from fsmount.disks.maps import mapped_later
from fsmount.doubts import Kind
from fsmount.errors import DamageError, NoContentError
from fsmount.evidence.container import Container
from fsmount.streams.base import Stream
from fsmount.text import decode
from fsmount.tree.metadata import (
    FILE_TYPES,
    NO_PROTECTION_CLASS,
    SUPPLIED_FOLDER,
    TYPE_BITS,
    Listing,
    NtfsDetails,
    Origin,
    State,
)
from fsmount.tree.names import Namer
from fsmount.tree.xattrs import check_xattrs

_ORPHANS = b"$OrphanFiles"  # as The Sleuth Kit calls it
_LARGEST = limits.STREAM_SIZE.most
_LIVE = (State.PRESENT, State.METADATA_ONLY)


class _Folder(NamedTuple):
    key: Any
    path: bytes  # as stored, for warnings
    above: _Folder | None
    depth: int

    def is_within(self, key: Any) -> bool:
        folder: _Folder | None = self
        while folder and folder.key != key:
            folder = folder.above
        return folder is not None


class Graft(Origin):
    """The file system is read with no lock held. Only adding to the tree takes one."""

    def __init__(self, container: Container, fs: FileSystem, inos: Inos) -> None:
        self._tree = container.tree
        self._doubts = container.doubts
        self._fs = fs
        self._inos = inos
        self.file_system = fs.kind
        self.time_digits = (fs.time_digits,) * 4
        self.has_drive_letters = fs.has_drive_letters
        # By handle.
        self._keys: list[Any] = []
        self._nodes: list[int] = []
        self._links: dict[int, bytes] = {}
        self._ntfs: dict[int, bytes] = {}  # packed, at a quarter of the size
        # By node.
        self._folders: dict[int, _Folder] = {}
        self._deleted: dict[int, Listing] = {}
        self._orphans: Listing | None = None
        self._appearances: Counter[Any] = Counter()

    def attach(self, node: int, path: bytes) -> None:
        """Make a folder of the tree the root. Raises one of `FAULTS` if that cannot be read."""
        root = self._fs.root()
        if not stat.S_ISDIR(root.mode) or root.key is None:
            raise DamageError("its root is not a folder")
        with self._tree.growing:
            self._origin = self._tree.add_origin(self)
            self._root, self._root_streams = node, root.streams
            self._folders[node] = _Folder(root.key, path, None, 0)
            self._tree.update(node, self._fields(node, root))
            self._tree.inos[node] = self._inos.of(root.inode)
            self._tree.roots.add(node)
            self._annotate(node, root, path)

    def content(self, handle: int) -> Stream:
        key, size = self._keys[handle], self._tree.metadata(self._nodes[handle]).size
        if key is None:
            raise NoContentError("nothing says any more where its content lay")
        return mapped_later(size, partial(self._fs.content, key))

    def link_target(self, handle: int) -> bytes:
        link = self._links.get(handle)
        if self._tree.metadata(self._nodes[handle]).state == State.METADATA_ONLY:
            raise DamageError("its target is lost")
        return super().link_target(handle) if link is None else link

    def ntfs_details(self, handle: int) -> NtfsDetails | None:
        packed = self._ntfs.get(handle)
        return tuple.__new__(NtfsDetails, marshal.loads(packed)) if packed else None

    def fill(self, node: int) -> None:
        folder, tree = self._folders[node], self._tree
        troubles: list[str] = []
        entries = gathered(partial(self._fs.children, folder.key, troubles.append), troubles.append)
        with tree.growing:
            namer = Namer(tree, self._doubts)
            if node == self._root:
                self._add_streams(node, node, b"", self._root_streams, namer)
            for entry in entries:
                self._add(node, entry, namer)
            namer.finish()
            if troubles:
                self._warn(Kind.DAMAGED_FOLDER, folder.path, f"may lack entries: {troubles[0]}")

    def deleted_children(self, folder: int) -> Listing:
        listing = self._deleted_in(folder)
        return listing + self._orphanage() if folder == self._root else listing

    def _deleted_in(self, node: int) -> Listing:
        if node in self._folders and node not in self._deleted:
            if entries := deleted_in(self._fs, self._folders[node].key):
                live = self._tree.children(node).items()
                inodes = ((name, self._tree.metadata(child).inode) for name, child in live)
                entries = without_echoes(entries, inodes)
            with self._tree.growing:
                if node not in self._deleted:
                    self._deleted[node] = [(each.name, self._add(node, each)) for each in entries]
        return self._deleted.get(node, [])

    def _orphanage(self) -> Listing:
        """A folder of our own, for what was deleted and has no name left in any folder."""
        if self._orphans is None:
            orphans = orphans_of(self._fs, self._inodes_below([self._root]))
            with self._tree.growing:
                if self._orphans is None:
                    self._orphans = self._add_orphans(orphans) if orphans else []
        return self._orphans

    def _inodes_below(self, stack: list[int]) -> Iterator[int]:
        while stack:
            node = stack.pop()
            yield self._tree.metadata(node).inode
            if node in self._folders:
                stack += self._tree.children(node).values()
                stack += [child for _, child in self._deleted_in(node)]

    def _add_orphans(self, orphans: list[Entry]) -> Listing:
        node = self._tree.add(self._root, SUPPLIED_FOLDER._replace(origin=self._origin))
        self._tree.inos.append(self._inos.of(0))
        self._folders[node] = _Folder(None, b"", None, 0)
        self._deleted[node] = [
            (each.name or b"OrphanFile-%d" % each.inode, self._add(node, each)) for each in orphans
        ]
        return [(_ORPHANS, node)]

    def _add(self, parent: int, entry: Entry, namer: Namer | None = None) -> int:
        tree = self._tree
        node, is_folder = len(tree.parents), entry.mode & TYPE_BITS == stat.S_IFDIR
        is_repeat = is_folder and entry.can_be_entered() and not self._enter(parent, node, entry)
        tree.add(parent, self._fields(node, entry))
        tree.inos.append(self._inos.of(entry.inode, None, is_repeat))
        if namer:
            namer.place(parent, entry.name, node)
            if is_folder:
                tree.folders[node] = {}
                if node in self._folders:
                    tree.read_later(node, self.fill)
        if entry.doubts or entry.xattrs or entry.fields or entry.device or entry.allocated:
            self._annotate(node, entry, self._folders[parent].path + b"/" + entry.name)
        if entry.streams:
            self._add_streams(parent, node, entry.name, entry.streams, namer)
        return node

    def _enter(self, parent: int, node: int, entry: Entry) -> bool:
        """Make a folder one that can be read, unless it is a repeat."""
        above = self._folders[parent]
        self._appearances[entry.key] += 1
        if (
            above.is_within(entry.key)
            or above.depth >= limits.FOLDER_DEPTH.most
            or self._appearances[entry.key] > FOLDER_REPEATS.most
        ):
            entry.doubt(Kind.DAMAGED_FOLDER, "loops or nests too deep, and is shown empty")
            return False
        path = above.path + b"/" + entry.name
        self._folders[node] = _Folder(entry.key, path, above, above.depth + 1)
        return True

    def _fields(self, node: int, entry: Entry) -> Sequence[int]:
        """Those of Metadata."""
        handle, mode, size = len(self._keys), entry.mode, entry.size
        if mode & TYPE_BITS not in FILE_TYPES:
            entry.doubt(Kind.ODD_FIELD, f"has the mode {mode:o}, and is shown as a file")
            mode = stat.S_IFREG | mode & 0o7777
        if entry.link and 0 in entry.link:
            entry.doubt(Kind.DAMAGED_FOLDER, "is a link whose target is wiped")
            entry.link = entry.key = None
            entry.state = State.METADATA_ONLY if entry.state in _LIVE else entry.state
        if size > _LARGEST:
            entry.doubt(Kind.DAMAGED_FOLDER, f"has an impossible size, {size:,}")
            size, entry.key = 0, None
            entry.state = State.METADATA_ONLY if entry.state in _LIVE else entry.state
        self._keys.append(entry.key)
        self._nodes.append(node)
        if entry.link is not None:
            self._links[handle] = entry.link
        if entry.ntfs:
            self.has_ntfs_details = True
            self._ntfs[handle] = marshal.dumps(tuple(entry.ntfs), 2)
        shown = size if entry.link is None else len(entry.link)
        a, m, c, b = entry.times
        return (
            mode, shown, self._origin, handle, entry.state,
            size, entry.inode, entry.uid, entry.gid, entry.links, NO_PROTECTION_CLASS, a, m, c, b,
        )  # fmt: skip

    def _annotate(self, node: int, entry: Entry, path: bytes) -> None:
        if entry.xattrs or entry.fields:
            self._tree.set_notes(node, entry.xattrs or {}, entry.fields or {})
        if entry.device:
            self._tree.devices[node] = entry.device
        if entry.allocated:
            self._tree.allocated[node] = entry.allocated
        if entry.state in _LIVE:
            for kind, what in entry.doubts:
                self._warn(kind, path, what)
            # Every symlink of a Mac or of SELinux has attributes, and records have them all.
            if entry.xattrs and entry.mode & TYPE_BITS in (stat.S_IFREG, stat.S_IFDIR):
                check_xattrs(self._doubts, path, entry.mode, entry.xattrs)

    def _add_streams(
        self,
        parent: int,
        owner: int,
        name: bytes,
        streams: Sequence[DataStream],
        namer: Namer | None,
    ) -> None:
        tree, of = self._tree, self._tree.metadata(owner)
        details = self.ntfs_details(of.handle)
        for stream in streams:
            entry = Entry(b"", of.inode, stat.S_IFREG | of.mode & 0o7777, stream.size, stream.key)
            entry.times, entry.uid, entry.gid, entry.links = of.times, of.uid, of.gid, 1
            entry.state, entry.allocated = State(of.state), stream.allocated
            entry.ntfs = details and details._replace(file_name_times=None)
            node = tree.add(parent, self._fields(len(tree), entry))
            tree.inos.append(self._inos.of(of.inode, stream=stream.number))
            tree.streams.setdefault(owner, []).append((stream.name, node))
            tree.stream_nodes.add(node)
            shown = name + b":" + stream.name
            self._annotate(node, entry, self._folders[parent].path + b"/" + shown)
            if namer:
                namer.place(parent, shown, node)

    def _warn(self, kind: Kind, path: bytes, what: str) -> None:
        self._doubts.add(kind, f"{decode(path)} {what}")
