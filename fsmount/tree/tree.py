"""The tree: a table of nodes, packed so that a phone's 800,000 entries fit in memory."""

from __future__ import annotations

import errno
import os
import stat
import struct
import threading
from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import starmap
from typing import NamedTuple

import msgpack

from fsmount.errors import NoContentError
from fsmount.streams.base import Bytes, Stream
from fsmount.text import decode
from fsmount.tree.metadata import NO_CONTENT, SUPPLIED_FOLDER, Listing, Metadata, Origin, State

ROOT = 0
# A second root, for the container's members that are not evidence files.
EXTRAS = 1

_ROW = struct.Struct("<IqIqB10q")  # the fields of Metadata
ROW_SIZE, _pack_row, _row_in = _ROW.size, _ROW.pack, _ROW.unpack_from
_INODE_COLUMN = struct.Struct("<33xq64x")
_ORIGIN = struct.Struct("<12xI")
_SIZE = struct.Struct("<4xq")
_NO_CHILDREN: Mapping[bytes, int] = {}


class Notes(NamedTuple):
    """What only some entries have."""

    xattrs: dict[bytes, bytes]  # the device's own
    fields: dict[bytes, bytes]  # further recorded values, such as hashes


class Packed(NamedTuple):
    """The metadata of all nodes, as a tree holds it."""

    rows: bytearray
    wide: dict[int, Metadata]
    notes: dict[int, bytes]


class Tree:
    """Nodes are numbers. Formats fill the public columns; consumers only read."""

    def __init__(self) -> None:
        self._rows = bytearray()
        # Rows with a value past 64 bits, such as an NTFS time in the year 1601.
        self._wide: dict[int, Metadata] = {}
        self._notes: dict[int, bytes] = {}
        self._pack_notes = msgpack.Packer().pack
        self._unread: dict[int, Callable[[int], None]] = {}
        # A lock for each folder that is being read, so that a stalled one holds up no other.
        self._reading: dict[int, threading.Lock] = {}
        self.growing = threading.RLock()  # held by whoever adds nodes after opening
        self.origins: list[Origin] = [Origin()]
        self.parents = array("I")
        self.inos = array("Q")  # st_ino, which unlike the recorded inode is unique
        self.folders: dict[int, dict[bytes, int]] = {}
        self.stored_paths: dict[int, bytes] = {}  # where they differ from the paths shown
        self.allocated: dict[int, int] = {}  # bytes that are not holes, for sparse files
        self.devices: dict[int, int] = {}  # st_rdev
        self.roots: set[int] = set()  # of the file systems inside disks
        self.streams: dict[int, Listing] = {}  # a file's named data streams
        self.stream_nodes: set[int] = set()
        self.scaffolding: set[int] = set()  # our own entries, which timelines leave out
        for root in (ROOT, EXTRAS):
            self.folders[self.add(root, SUPPLIED_FOLDER)] = {}

    def __len__(self) -> int:
        return len(self.parents)

    @property
    def packed(self) -> Packed:
        return Packed(self._rows, self._wide, self._notes)

    @packed.setter
    def packed(self, packed: Packed) -> None:
        self._rows, self._wide, self._notes = packed

    def add_origin(self, origin: Origin) -> int:
        self.origins.append(origin)
        return len(self.origins) - 1

    def add(self, parent: int, fields: Sequence[int]) -> int:
        """A new node with the `fields` of Metadata. It has no name until it is given one."""
        node = len(self.parents)
        try:
            self._rows += _pack_row(*fields)
        except struct.error:
            self._rows += bytes(_ROW.size)
            self._wide[node] = Metadata(*fields)
        self.parents.append(parent)
        return node

    def extend(self, parents: Sequence[int], rows: Sequence[Sequence[int]]) -> None:
        """As `add` for each parent and its fields."""
        try:
            self._rows += b"".join(starmap(_pack_row, rows))
        except struct.error:
            for parent, fields in zip(parents, rows, strict=True):
                self.add(parent, fields)
        else:
            self.parents.extend(parents)

    def update(self, node: int, fields: Sequence[int]) -> None:
        self._wide.pop(node, None)
        try:
            _ROW.pack_into(self._rows, node * _ROW.size, *fields)
        except struct.error:
            self._wide[node] = Metadata(*fields)

    def metadata(self, node: int) -> Metadata:
        if node in self._wide:
            return self._wide[node]
        return tuple.__new__(Metadata, _row_in(self._rows, node * ROW_SIZE))

    def fields(self, node: int) -> Sequence[int]:
        """Those of Metadata, in two thirds of the time."""
        return self._wide.get(node) or _row_in(self._rows, node * ROW_SIZE)

    def origin(self, node: int) -> Origin:
        if node in self._wide:
            return self.origins[self._wide[node].origin]
        number: int = _ORIGIN.unpack_from(self._rows, node * _ROW.size)[0]
        return self.origins[number]

    def recorded_inodes(self) -> list[int]:
        inodes = [inode for (inode,) in _INODE_COLUMN.iter_unpack(self._rows)]
        for node, metadata in self._wide.items():
            inodes[node] = metadata.inode
        return inodes

    def total_size(self) -> int:
        return sum(
            _SIZE.unpack_from(self._rows, at)[0] for at in range(0, len(self._rows), _ROW.size)
        )

    def set_notes(self, node: int, xattrs: dict[bytes, bytes], fields: dict[bytes, bytes]) -> None:
        """Only whoever opens the evidence, or holds `growing`, may call this."""
        self._notes[node] = self._pack_notes((xattrs, fields))  # a quarter the size of the dicts

    def notes(self, node: int) -> Notes | None:
        packed = self._notes.get(node)
        return Notes(*msgpack.unpackb(packed)) if packed else None

    def read_later(self, folder: int, fill: Callable[[int], None]) -> None:
        """Have `fill` add the folder's children when they are first wanted.

        If it raises, it must have added none, and it is called again the next time.
        """
        self.folders[folder] = {}
        self._unread[folder] = fill

    def is_unread(self, folder: int) -> bool:
        return folder in self._unread

    def children(self, folder: int) -> Mapping[bytes, int]:
        """Raises DamageError if the medium fails while the folder is first read."""
        if folder in self._unread:
            with self._reading.setdefault(folder, threading.Lock()):
                if folder in self._unread:
                    self._unread[folder](folder)
                    del self._unread[folder]
            self._reading.pop(folder, None)
        return self.folders.get(folder, _NO_CHILDREN)

    def deleted_children(self, folder: int) -> Listing:
        """Deleted entries are nodes, but no folder lists them and their names may repeat."""
        return self.origin(folder).deleted_children(folder)

    def root_of(self, node: int) -> int:
        """What `/` means to an entry: the root of its own file system."""
        while node not in self.roots and self.parents[node] != node:
            node = self.parents[node]
        return node

    def lookup(self, path: bytes, node: int = ROOT) -> int:
        """The node at `path`. Symlinks are not followed."""
        for name in path.split(b"/"):
            if name not in (b"", b"."):
                child = self.parents[node] if name == b".." else self.children(node).get(name)
                if child is None:
                    raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), decode(path))
                node = child
        return node

    def path(self, node: int) -> bytes:
        """Slow in large folders: for messages, not for walks."""
        names = []
        while node not in (ROOT, EXTRAS):
            siblings = self.folders[self.parents[node]].items()
            names.append(next((name for name, child in siblings if child == node), b"?"))
            node = self.parents[node]
        if node == EXTRAS:
            names.append(b".fsmount/container")
        return b"/" + b"/".join(reversed(names))

    def walk(self, top: int = ROOT) -> Iterator[tuple[bytes, int]]:
        """Each path and node from `top` down: parents first, then by name."""
        stack = [(self.path(top), top)]
        while stack:
            path, node = stack.pop()
            yield path, node
            if node in self.folders:
                base = path.rstrip(b"/") + b"/"
                children = sorted(self.children(node).items(), reverse=True)
                stack += [(base + name, child) for name, child in children]

    def content(self, metadata: Metadata) -> Stream:
        if metadata.state == State.METADATA_ONLY:
            raise NoContentError(
                "its content was not acquired, or is lost; only its metadata is known"
            )
        if metadata.handle == NO_CONTENT or not stat.S_ISREG(metadata.mode):
            return Bytes(b"")
        return self.origins[metadata.origin].content(metadata.handle)

    def stored_crc(self, metadata: Metadata) -> int | None:
        has_content = metadata.handle != NO_CONTENT
        return self.origins[metadata.origin].crc(metadata.handle) if has_content else None

    def link_target(self, metadata: Metadata) -> bytes:
        """As stored."""
        if metadata.handle == NO_CONTENT:
            raise NoContentError("its link target was not acquired, or is lost")
        return self.origins[metadata.origin].link_target(metadata.handle)
