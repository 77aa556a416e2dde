"""One file system as part of the tree. A folder is read when it is first entered."""

from __future__ import annotations

import stat
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

import pytsk3

from fsmount import limits
from fsmount.disks.content import FileContent
from fsmount.disks.entries import Described, Describer, Locator
from fsmount.disks.ntfs import lists_no_bad_clusters
from fsmount.disks.partitions import Volume
from fsmount.disks.tsk import in_utc
from fsmount.doubts import Kind
from fsmount.errors import DamageError
from fsmount.evidence.container import Container
from fsmount.streams.base import Slice, Stream
from fsmount.streams.fill import ZEROS
from fsmount.text import decode
from fsmount.tree.metadata import Listing, NtfsDetails, Origin, State
from fsmount.tree.names import Namer
from fsmount.tree.tree import ROOT

# st_ino must not depend on the order in which folders are entered, so it is composed:
# the kind of entry, the file system's place on the disk, a stream's number, and the inode.
_STREAM, _INODE_ZERO, _REPEAT = 1 << 61, 1 << 60, 1 << 59
_PLACE_SHIFT, _STREAM_SHIFT = 48, 32
# HFS+ lets folders have hard links. Far more than this is a crafted explosion of paths.
_MOST_REPEATS = 256
_VIRTUAL = {int(pytsk3.TSK_FS_META_TYPE_VIRT), int(pytsk3.TSK_FS_META_TYPE_VIRT_DIR)}
_ORPHANS = b"$OrphanFiles"


class _Folder(NamedTuple):
    inode: int
    above: _Folder | None
    depth: int

    def is_within(self, inode: int) -> bool:
        folder: _Folder | None = self
        while folder and folder.inode != inode:
            folder = folder.above
        return folder is not None


class FileSystem(Origin):
    def __init__(self, container: Container, volume: Volume, place: int) -> None:
        self._container = container
        self._tree = container.tree
        self._name = volume.partition.name
        self._fs = volume.file_system
        self._image = volume.image
        self._place = place << _PLACE_SHIFT
        self._lock = threading.RLock()  # the library's objects are not for sharing
        self.file_system = volume.partition.file_system or ""
        self._describer = Describer(self._fs, self.file_system, volume.stream)
        self.time_digits = self._describer.time_digits
        self._origin = self._tree.add_origin(self)
        self._locators: list[Locator] = []
        self._folders: dict[int, _Folder] = {}
        self._appearances: Counter[tuple[int, bool]] = Counter()
        self._deleted: dict[int, Listing] = {}

    def add_root(self) -> int:
        """Raises OSError or DamageError if the root cannot be read."""
        if ignored := self._describer.ignored_feature():
            self._container.doubts.add(Kind.FEATURE_IGNORED, f"{self._name} {ignored}")
        inode = self._fs.info.root_inum
        with self._lock, self._clock():
            root = self._describer.describe(self._fs.open_meta(inode), b"", inode)
        root = root._replace(
            metadata=root.metadata._replace(mode=stat.S_IFDIR | root.metadata.mode & 0o7777)
        )
        node = self._add(ROOT, root)
        self._root_streams = root.streams
        self._tree.roots.add(node)
        self._folders[node] = _Folder(inode, None, 0)
        self._tree.read_later(node, self._fill)
        return node

    def content(self, handle: int) -> Stream:
        locator = self._locators[handle]
        if locator.unreadable:
            raise DamageError(locator.unreadable)
        with self._lock:
            try:
                file = self._fs.open_meta(locator.inode)
                if locator.ntfs and lists_no_bad_clusters(file):
                    return Slice(ZEROS, 0, locator.size)
                block_size = self._fs.info.block_size
                return FileContent(
                    file, locator.attribute, locator.size, block_size, self._image, self._lock
                )
            except OSError:
                raise DamageError("its metadata cannot be read") from None

    def link_target(self, handle: int) -> bytes:
        return self._locators[handle].link or super().link_target(handle)

    def ntfs_details(self, handle: int) -> NtfsDetails | None:
        return self._locators[handle].ntfs

    def _clock(self) -> Any:
        return in_utc() if self._describer.has_wall_clock else nullcontext()

    def _fill(self, folder: int) -> None:
        namer = Namer(self._tree, self._container.doubts)
        if self._tree.parents[folder] == ROOT:
            self._add_streams(folder, folder, b"", self._root_streams, namer)
        for name, entry in self._list(folder, deleted=False):
            node = self._add_child(folder, name, entry)
            namer.place(folder, name, node)
            self._add_streams(folder, node, name, entry.streams, namer)
            if node in self._folders:
                self._tree.read_later(node, self._fill)
            elif stat.S_ISDIR(entry.metadata.mode):
                self._tree.folders[node] = {}
        namer.finish()

    def deleted_children(self, folder: int) -> Listing:
        if folder in self._folders and folder not in self._deleted:
            listing = []
            for name, entry in self._list(folder, deleted=True):
                node = self._add_child(folder, name, entry)
                self._add_streams(folder, node, name, entry.streams, None)
                if (
                    name != _ORPHANS
                    or entry.metadata.state != State.NO_RECORD
                    or self.deleted_children(node)
                ):
                    listing.append((name, node))
            self._deleted[folder] = listing
        return self._deleted.get(folder, [])

    def _list(self, folder: int, deleted: bool) -> list[tuple[bytes, Described]]:
        """The entries that can be read. Any trouble is warned of, and costs only this folder."""
        inode = self._folders[folder].inode
        is_live = folder in self._tree.folders
        entries, trouble = [], None
        with self._lock, self._clock():
            self._image.damage = None
            try:
                for file in self._files(inode, is_live):
                    name = file.info.name.name
                    is_deleted = not (
                        is_live and file.info.name.flags & pytsk3.TSK_FS_NAME_FLAG_ALLOC
                    )
                    if file.info.meta and int(file.info.meta.type) in _VIRTUAL:
                        if deleted and name == _ORPHANS:
                            entries.append((name, self._describer.orphans(file)))
                    elif is_deleted == deleted and self._describer.is_entry(file, name):
                        entry = self._describer.describe(file, name, inode, deleted)
                        entries.append((entry.name or name, entry))
            except (OSError, DamageError) as error:
                trouble = _cause(error)
            trouble = str(self._image.damage) if self._image.damage else trouble
        if trouble and is_live and not deleted:
            self._warn(Kind.DAMAGED_FOLDER, folder, b"", f"may lack entries: {trouble}")
        return entries

    def _files(self, inode: int, is_live: bool) -> Iterator[Any]:
        has_dot = False
        for file in self._fs.open_dir(inode=inode):
            name = file.info.name.name if file.info.name else b".."
            has_dot |= name == b"."
            if name not in (b".", b".."):
                yield file
        if is_live and not has_dot and self._describer.lists_itself(inode):
            raise DamageError("its first block is corrupt")

    def _add_child(self, folder: int, name: bytes, entry: Described) -> int:
        metadata, inode, above = entry.metadata, entry.locator.inode, self._folders[folder]
        is_live = metadata.state not in (State.DELETED, State.DELETED_REALLOC)
        if entry.doubt and is_live:
            self._warn(entry.doubt[0], folder, name, entry.doubt[1])
        if not stat.S_ISDIR(metadata.mode) or not entry.can_enter:
            return self._add(folder, entry)
        self._appearances[inode, is_live] += 1
        if (
            above.is_within(inode)
            or above.depth >= limits.FOLDER_DEPTH.most
            or self._appearances[inode, is_live] > _MOST_REPEATS
        ):
            if is_live:
                self._warn(
                    Kind.DAMAGED_FOLDER, folder, name, "loops or nests too deep, and is shown empty"
                )
            return self._add(folder, entry, _REPEAT)
        node = self._add(folder, entry)
        self._folders[node] = _Folder(inode, above, above.depth + 1)
        return node

    def _add_streams(
        self,
        folder: int,
        owner: int,
        name: bytes,
        streams: Sequence[tuple[bytes, Described]],
        namer: Namer | None,
    ) -> None:
        for stream_name, entry in streams:
            node = self._add(folder, entry, _STREAM | entry.locator.attribute[1] << _STREAM_SHIFT)
            self._tree.streams.setdefault(owner, []).append((stream_name, node))
            self._tree.stream_nodes.add(node)
            if namer:
                namer.place(folder, name + b":" + stream_name, node)

    def _add(self, folder: int, entry: Described, kind: int = 0) -> int:
        self._locators.append(entry.locator)
        metadata = entry.metadata._replace(origin=self._origin, handle=len(self._locators) - 1)
        node = self._tree.add(folder, metadata)
        self._tree.inos.append(kind | self._place | (entry.locator.inode or _INODE_ZERO))
        if entry.notes:
            self._tree.set_notes(node, *entry.notes)
        return node

    def _warn(self, kind: Kind, folder: int, name: bytes, what: str) -> None:
        path = b"/".join(filter(None, (self._tree.path(folder), name)))
        self._container.doubts.add(kind, f"{decode(path)} {what}")


def _cause(error: Exception) -> str:
    """The library's message, without the names of its own functions and files."""
    return str(error).rpartition(".cpp:")[2].partition(") ")[2] or str(error)
