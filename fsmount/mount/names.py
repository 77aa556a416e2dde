"""The FUSE operations on names and metadata."""

from __future__ import annotations

import errno
import threading
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any

from fsmount.errors import DamageError
from fsmount.evidence.container import Container
from fsmount.mount import control, libfuse
from fsmount.mount.control import ControlFolder
from fsmount.mount.dispatch import Dispatcher
from fsmount.mount.feed import NODE_XATTR
from fsmount.mount.stats import BLOCK_SIZE, FOREVER, NO_SUCH_ENTRY, Stats
from fsmount.tree.links import shown_target
from fsmount.tree.names import CONTROL_FOLDER, LONGEST_NAME
from fsmount.tree.tree import EXTRAS, ROOT
from fsmount.tree.xattrs import can_have_xattrs, xattrs_of

_LISTING_ROOM = 128 * 1024
_LISTINGS_KEPT = 64


class NameOperations:
    def __init__(
        self,
        fuse: libfuse.Libfuse,
        dispatcher: Dispatcher,
        container: Container,
        stats: Stats,
        control_folder: ControlFolder,
    ) -> None:
        self._fuse = fuse
        self._later = dispatcher.later
        self._container = container
        self._tree = container.tree
        self._stats = stats
        self._control = control_folder
        self._must_open_folders = True
        self._listing = lru_cache(_LISTINGS_KEPT)(self._list)
        self._local = threading.local()

    def init(self, _: int, connection: Any) -> None:
        # Nothing changes under the kernel's cache, and no request is large enough to splice.
        connection[0].want &= ~(libfuse.CAP_AUTO_INVAL_DATA | libfuse.CAP_SPLICE_READ)
        self._must_open_folders = not connection[0].capable & libfuse.CAP_NO_OPENDIR_SUPPORT

    def _stat(self, node: int) -> bytes:
        return self._stats.of_node(node) if node < control.FOLDER else self._control.stat(node)

    def _after_reading(self, request: int, folder: int, handler: Any, *arguments: Any) -> None:
        self._tree.children(folder)
        handler(request, folder + 1, *arguments)

    def lookup(self, request: int, parent_id: int, name: bytes) -> None:
        parent = parent_id - 1
        if self._tree.is_unread(parent):
            self._later(self._after_reading, request, parent, self.lookup, name)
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

    def getattr(self, request: int, node_id: int, _: int | None) -> None:
        node = node_id - 1
        timeout = FOREVER if node <= control.FOLDER else 0
        self._fuse.reply_attributes(request, self._stat(node), timeout)

    def opendir(self, request: int, *_: Any) -> None:
        if self._must_open_folders:
            self._fuse.reply_open(request, libfuse.KEEP_CACHE, 0)
        else:  # the kernel will stop asking, which saves two round trips for each folder
            self._fuse.reply_error(request, errno.ENOSYS)

    def _list(self, folder: int) -> list[tuple[bytes, int]]:
        children: Mapping[bytes, int]
        if folder == control.FOLDER:
            parent, children = ROOT, self._control.children
        else:
            parent = control.FOLDER if folder == EXTRAS else self._tree.parents[folder]
            children = self._tree.children(folder)
        return [(b".", folder), (b"..", parent), *children.items()]

    def readdirplus(self, request: int, node_id: int, size: int, offset: int, _: Any) -> None:
        """Names come with their attributes, so that a walk needs no lookups."""
        folder = node_id - 1
        if self._tree.is_unread(folder):
            self._later(self._after_reading, request, folder, self.readdirplus, size, offset, None)
            return
        if not hasattr(self._local, "buffer"):
            self._local.buffer = libfuse.Buffer(_LISTING_ROOM)
        start, size = self._local.buffer.address, min(size, _LISTING_ROOM)
        listing, used = self._listing(folder), 0
        add = self._fuse.add_entry
        stat = self._stats.of_node if folder not in (control.FOLDER, EXTRAS) else self._stat
        for position in range(offset, len(listing)):
            name, node = listing[position]
            needed = add(request, start + used, size - used, name, stat(node), position + 1)
            if used + needed > size:
                break
            used += needed
        self._fuse.reply_data(request, start, used)

    def readlink(self, request: int, node_id: int) -> None:
        tree, node = self._tree, node_id - 1
        if tree.origin(node).quick:
            self._readlink(request, node)
        else:
            self._later(self._readlink, request, node)

    def _readlink(self, request: int, node: int) -> None:
        try:
            target = shown_target(self._tree, node, self._container.options.confine_symlinks)
        except DamageError as damage:
            self._container.damage.record(self._container.label(node), damage)
            raise
        self._fuse.reply_link(request, target)

    def _xattrs(self, node: int) -> dict[bytes, bytes]:
        if node >= control.FOLDER or not can_have_xattrs(self._tree.metadata(node).mode):
            return {}
        return xattrs_of(self._tree, node)

    def getxattr(self, request: int, node_id: int, name: bytes, size: int) -> None:
        node = node_id - 1
        if name == NODE_XATTR and node in self._tree.folders:
            self._reply_sized(request, b"%d" % node, size)
        elif name.startswith(b"user.") and (value := self._xattrs(node).get(name)) is not None:
            self._reply_sized(request, value, size)
        else:
            self._fuse.reply_error(request, errno.ENODATA)

    def listxattr(self, request: int, node_id: int, size: int) -> None:
        names = b"".join(name + b"\0" for name in self._xattrs(node_id - 1))
        self._reply_sized(request, names, size)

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
