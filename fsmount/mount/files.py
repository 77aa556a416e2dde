"""The FUSE operations on open files."""

from __future__ import annotations

import errno
import itertools
import os
import threading
from collections.abc import Callable
from functools import partial

from fsmount.errors import DamageError, NoContentError
from fsmount.evidence.container import Container
from fsmount.limits import KIB, MIB
from fsmount.mount import control, libfuse
from fsmount.mount.control import ControlFolder
from fsmount.mount.dispatch import Dispatcher, Reply
from fsmount.mount.feed import Feed
from fsmount.mount.libfuse import DIRECT_IO, KEEP_CACHE, NO_FLUSH, handle_of
from fsmount.streams.base import Bytes, Stream
from fsmount.streams.deferred import Deferred
from fsmount.streams.memory import address_of
from fsmount.streams.survey import next_data, next_hole

# A plain copy of up to so many bytes is quicker than handing it to another thread.
_QUICK_READ = 128 * KIB
# So is decoding a small file.
_QUICK_DECODE = 32 * KIB
# The handle of a file that the kernel was given whole. It reads only if it has dropped a page.
_STORED = 0


class _OpenFeed:
    """What was read for a caller that had given up is lost, and must not be passed over."""

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._position = 0
        self._lock = threading.Lock()

    def read(self, offset: int, size: int) -> bytes | None:
        with self._lock:
            if offset != self._position:
                return None
            data = self._feed.read(size)
            self._position += len(data)
            return data


class FileOperations:
    def __init__(
        self,
        fuse: libfuse.Libfuse,
        dispatcher: Dispatcher,
        container: Container,
        control_folder: ControlFolder,
        store: Callable[[int, bytearray], None],
    ) -> None:
        """`store` puts a node's content in the kernel's page cache."""
        self._fuse = fuse
        self._at_once, self._later = dispatcher.at_once, dispatcher.later
        self._container = container
        self._tree = container.tree
        self._control = control_folder
        # Zeros that stood in for a failing medium must not outlive the failure in the page cache.
        self._caching = 0 if container.options.fill_damage else KEEP_CACHE
        self._handles = itertools.count(1)
        # None stands for a file whose content was not acquired.
        self._open: dict[int, Stream | _OpenFeed | None] = {}
        self._local = threading.local()
        self._latest = (0, 0)  # the node of the last long read, and where that ended
        self._store = store
        self._opened_small: set[int] = set()
        self._storing = threading.Lock()

    def open(self, request: int, node_id: int, _: int) -> None:
        node = node_id - 1
        if node < control.FOLDER:
            self._at_once(request, self._open_file, node)
        elif self._control.is_unmade(node):
            self._later(request, self._open_control, node)
        else:
            self._give_handle(request, *self._open_control(node)[1:])

    def _open_control(self, node: int) -> Reply:
        file = self._control.open(node)
        # Past the page cache, which would stop at a size that may be out of date.
        return self._give_handle, _OpenFeed(file) if isinstance(file, Feed) else file, DIRECT_IO

    def _open_file(self, node: int) -> Reply:
        try:
            if self._caching and self._store_if_small(node):
                return self._fuse.reply_open, KEEP_CACHE | NO_FLUSH, _STORED
            return self._give_handle, self._container.open(node), self._caching
        except NoContentError:
            return self._give_handle, None, DIRECT_IO

    def _store_if_small(self, node: int) -> bool:
        """A small file goes to the kernel with its first opening, which saves a round trip."""
        entry = self._tree.metadata(node)
        if not 0 < entry.size <= _QUICK_READ or node in self._opened_small:
            return False
        try:
            content = self._tree.content(entry).read(0, entry.size)
        except DamageError:  # whoever reads that part will meet it
            content = None
        # Once any opening is answered, a page may be locked until we serve its read. To wait for
        # that in the kernel would make the daemon unkillable.
        with self._storing:
            if node in self._opened_small:
                return False
            self._opened_small.add(node)
            if content:
                self._store(node, content)
        return bool(content)

    def _give_handle(self, request: int, file: Stream | _OpenFeed | None, flags: int) -> None:
        handle = next(self._handles)
        self._open[handle] = file
        if not self._fuse.reply_open(request, flags | NO_FLUSH, handle):
            del self._open[handle]

    def release(self, request: int, _: int, file_info: int) -> None:
        self._open.pop(handle_of(file_info), None)
        self._fuse.reply_error(request, 0)

    def _file(self, node_id: int, file_info: int) -> Stream | _OpenFeed | None:
        if (handle := handle_of(file_info)) != _STORED:
            return self._open[handle]
        node = node_id - 1
        return Deferred(self._tree.metadata(node).size, partial(self._container.open, node))

    def read(self, request: int, node_id: int, size: int, offset: int, file_info: int) -> None:
        file = self._file(node_id, file_info)
        if file is None:
            self._fuse.reply_error(request, errno.ENODATA)
        elif isinstance(file, _OpenFeed):
            self._later(request, self._read_feed, file, offset, size)
        elif type(file) is Bytes:  # a snapshot in .fsmount, which waits for nothing
            reply, *arguments = self._read(file, offset, size)
            reply(request, *arguments)
        elif size <= (_QUICK_READ if file.plain else _QUICK_DECODE):
            self._at_once(request, self._read, file, offset, size)
        else:
            # A lone reader that goes in order finds its data decoded by the read-ahead.
            is_ready = self._latest == (node_id, offset) and not file.plain
            self._latest = node_id, offset + size
            (self._at_once if is_ready else self._later)(request, self._read, file, offset, size)

    def _read(self, stream: Stream, offset: int, size: int) -> Reply:
        """All or nothing: the kernel takes a short answer for the end of the file.

        After an error it asks again page by page, so that only the damaged pages fail.
        """
        if offset + size > stream.size:
            size = max(0, stream.size - offset)
        decoded = stream.borrow(offset, size) if size >= _QUICK_READ else None
        if decoded and not decoded.readonly:  # ctypes gives the address of no other
            return self._reply_view, decoded
        buffer = getattr(self._local, "buffer", None)
        if buffer is None or len(buffer.view) < size:
            buffer = self._local.buffer = libfuse.Buffer(max(size, MIB))
        if size:
            stream.read_into(offset, buffer.view[:size])
        reply = self._fuse.reply_bulk if size > _QUICK_READ // 4 else self._fuse.reply_data
        return reply, buffer.address, size

    def _reply_view(self, request: int, view: memoryview) -> None:
        self._fuse.reply_bulk(request, address_of(view), len(view))

    def _read_feed(self, feed: _OpenFeed, offset: int, size: int) -> Reply:
        data = feed.read(offset, size)
        if data is None:
            return self._fuse.reply_error, errno.ESPIPE
        return self._fuse.reply_bulk, data, len(data)

    def lseek(self, request: int, node_id: int, offset: int, whence: int, file_info: int) -> None:
        file = self._file(node_id, file_info)
        if isinstance(file, Stream):
            self._later(request, self._seek, file, offset, whence)
        else:
            self._fuse.reply_error(request, errno.EINVAL if file else errno.ENODATA)

    def _seek(self, stream: Stream, offset: int, whence: int) -> Reply:
        found = None
        if 0 <= offset < stream.size:
            found = (next_hole if whence == os.SEEK_HOLE else next_data)(stream, offset)
        if found is None:
            return self._fuse.reply_error, errno.ENXIO
        return self._fuse.reply_offset, found
