"""The FUSE operations on names and metadata."""

from __future__ import annotations

import errno
from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache
from typing import Any

from fsmount.errors import DamageError
from fsmount.evidence.container import Container
from fsmount.mount import control, libfuse
from fsmount.mount.callers import program_of
from fsmount.mount.control import ControlFolder
from fsmount.mount.dispatch import Dispatcher, Handler, Reply
from fsmount.mount.feed import NODE_XATTR
from fsmount.mount.leaving import LinkWatch
from fsmount.mount.libfuse import DOT_ENTRY, ENTRY
from fsmount.mount.stats import BLOCK_SIZE, NO_SUCH_ENTRY, Stats
from fsmount.tree.inodes import CONTROL_INOS
from fsmount.tree.links import shown_target
from fsmount.tree.names import CONTROL_FOLDER, LONGEST_NAME
from fsmount.tree.tree import EXTRAS, ROOT
from fsmount.tree.xattrs import can_have_xattrs, xattrs_of

_LISTINGS_KEPT = 64  # of folders that take more than one request
_DOTS, _DT_DIR = 2, 4


class NameOperations:
    def __init__(
        self,
        fuse: libfuse.Libfuse,
        dispatcher: Dispatcher,
        container: Container,
        stats: Stats,
        control_folder: ControlFolder,
        links: LinkWatch,
    ) -> None:
        self._fuse = fuse
        self._at_once, self._later = dispatcher.at_once, dispatcher.later
        self._container = container
        self._tree = container.tree
        self._stats = stats
        self._control = control_folder
        self._links = links
        self.must_open_folders = True
        self._listing = lru_cache(_LISTINGS_KEPT)(self._list)

    def _stat(self, node: int, name: bytes = b"", following: int = 0) -> bytes:
        stat = self._stats.of_node if node < control.FOLDER else self._control.stat
        return stat(node, name, following)

    def _parent(self, node: int) -> int:
        if node >= control.FOLDER:
            return ROOT if node == control.FOLDER else control.FOLDER
        return control.FOLDER if node == EXTRAS else self._tree.parents[node]

    def _after_reading(self, folder: int, handler: Handler, *arguments: Any) -> Reply:
        """If the medium fails the answer is EIO, which the kernel does not remember."""
        try:
            self._tree.children(folder)
        except DamageError as damage:
            self._record(folder, damage)
            raise
        return handler, folder + 1, *arguments

    def _record(self, node: int, damage: DamageError) -> None:
        self._container.damage.record(self._container.label(node), damage)

    def lookup(self, request: int, parent_id: int, name: bytes) -> None:
        parent = parent_id - 1
        if name in (b".", b".."):
            self._look_up_handle(request, parent, name)
            return
        if self._tree.is_unread(parent):
            self._at_once(request, self._after_reading, parent, self.lookup, name)
            return
        if parent == control.FOLDER:
            node = self._control.lookup(name)
        elif parent == ROOT and name == CONTROL_FOLDER:
            node = control.FOLDER
        else:
            node = self._tree.children(parent).get(name)
        if node is not None:
            self._fuse.reply_entry(request, self._stat(node))
        elif len(name) > LONGEST_NAME:
            self._fuse.reply_error(request, errno.ENAMETOOLONG)
        else:
            self._fuse.reply_entry(request, NO_SUCH_ENTRY)

    def _look_up_handle(self, request: int, node: int, name: bytes) -> None:
        """Only a file handle, as NFS has, asks for these two names. It may be another mount's."""
        if 0 <= node < len(self._tree.inos) or self._control.has(node):
            self._fuse.reply_entry(
                request, self._stat(node if name == b"." else self._parent(node))
            )
        else:
            self._fuse.reply_error(request, errno.ESTALE)

    def getattr(self, request: int, node_id: int, _: int | None) -> None:
        """Waiting is done here, as the kernel locks a folder while it looks up or lists."""
        node = node_id - 1
        if node >= control.FOLDER:
            self._describe_control(request, node)
        elif self._stats.needs_source(node):
            self._at_once(request, self._describe_link, node)
        else:
            self._fuse.reply_attributes(request, self._stats.of_node(node))

    def _describe_link(self, node: int) -> Reply:
        return self._fuse.reply_attributes, self._stats.of_confined_link(node)

    def _describe_control(self, request: int, node: int) -> None:
        # cpio and Python's tarfile copy only as much as stat says. ls is known to copy nothing.
        if self._control.is_unmade(node) and program_of(self._fuse.caller_of(request)) != b"ls":
            self._later(request, self._describe_timeline, node)
        else:
            self._fuse.reply_attributes(request, self._control.stat(node))

    def _describe_timeline(self, node: int) -> Reply:
        self._control.open(node)
        return self._fuse.reply_attributes, self._control.stat(node)

    def opendir(self, request: int, *_: Any) -> None:
        if self.must_open_folders:
            self._fuse.reply_open(request, libfuse.KEEP_CACHE, 0)
        else:  # the kernel will stop asking, which saves two round trips for each folder
            self._fuse.reply_error(request, errno.ENOSYS)

    def _children(self, folder: int) -> Mapping[bytes, int]:
        return self._control.children if folder == control.FOLDER else self._tree.children(folder)

    def _list(self, folder: int) -> list[tuple[bytes, int]]:
        return list(self._children(folder).items())

    def _dots(self, folder: int) -> list[bytes]:
        inos, parent = self._tree.inos, self._parent(folder)
        own = CONTROL_INOS if folder == control.FOLDER else inos[folder]
        above = CONTROL_INOS if parent == control.FOLDER else inos[parent]
        return [
            DOT_ENTRY.pack(own, 1, 1, _DT_DIR, b"."),
            DOT_ENTRY.pack(above, 2, 2, _DT_DIR, b".."),
        ]

    def readdirplus(self, request: int, node_id: int, size: int, offset: int, _: Any) -> None:
        """Names come with their attributes, so that a walk needs no lookups."""
        folder = node_id - 1
        if self._tree.is_unread(folder):
            self._at_once(
                request, self._after_reading, folder, self.readdirplus, size, offset, None
            )
            return
        children, skipped = self._children(folder), offset - _DOTS
        if skipped >= len(children):  # every listing ends with this request
            self._fuse.reply_data(request, None, 0)
            return
        listing: Iterable[tuple[bytes, int]]
        if skipped < 0:
            entries, listing = self._dots(folder)[offset:], children.items()
            size -= len(entries) * DOT_ENTRY.size
        else:
            entries, listing = [], self._listing(folder)[skipped : skipped + size // ENTRY.size]
        stat = self._stats.of_node if folder not in (control.FOLDER, EXTRAS) else self._stat
        for following, (name, node) in enumerate(listing, offset + len(entries) + 1):
            entry = stat(node, name, following)
            size -= len(entry)
            if size < 0:
                break
            entries.append(entry)
        answer = b"".join(entries)
        self._fuse.reply_data(request, answer, len(answer))

    def readlink(self, request: int, node_id: int) -> None:
        self._at_once(request, self._readlink, node_id - 1)

    def _readlink(self, node: int) -> Reply:
        try:
            target = shown_target(self._tree, node, self._container.options.confine_symlinks)
        except DamageError as damage:
            self._record(node, damage)
            raise
        self._links.saw(node, target)
        return self._fuse.reply_link, target

    def _xattrs(self, node: int) -> dict[bytes, bytes]:
        if node >= control.FOLDER or not can_have_xattrs(self._tree.metadata(node).mode):
            return {}
        try:
            return xattrs_of(self._tree, node)  # some formats read them only now
        except DamageError as damage:
            self._record(node, damage)
            raise

    def getxattr(self, request: int, node_id: int, name: bytes, size: int) -> None:
        node = node_id - 1
        if name == NODE_XATTR and node in self._tree.folders:
            self._reply_sized(request, b"%d" % node, size)
        elif name.startswith(b"user."):
            self._at_once(request, self._getxattr, node, name, size)
        else:
            self._fuse.reply_error(request, errno.ENODATA)

    def _getxattr(self, node: int, name: bytes, size: int) -> Reply:
        if (value := self._xattrs(node).get(name)) is None:
            return self._fuse.reply_error, errno.ENODATA
        return self._reply_sized, value, size

    def listxattr(self, request: int, node_id: int, size: int) -> None:
        self._at_once(request, self._listxattr, node_id - 1, size)

    def _listxattr(self, node: int, size: int) -> Reply:
        return self._reply_sized, b"".join(name + b"\0" for name in self._xattrs(node)), size

    def _reply_sized(self, request: int, value: bytes, room: int) -> None:
        if not room:
            self._fuse.reply_size(request, len(value))
        elif len(value) > room:
            self._fuse.reply_error(request, errno.ERANGE)
        else:
            self._fuse.reply_data(request, value, len(value))

    @cached_property
    def _blocks(self) -> int:
        # At least one, or df leaves the mount out.
        return max(1, -(-min(self._tree.total_size(), 1 << 63) // BLOCK_SIZE))

    def statfs(self, request: int, _: int) -> None:
        self._fuse.reply_statfs(request, BLOCK_SIZE, self._blocks, len(self._tree))
