"""The FUSE operations on open files."""

from __future__ import annotations

import errno
import itertools
import os
import threading

from fsmount.errors import NoContentError
from fsmount.evidence.container import Container
from fsmount.limits import KIB, MIB
from fsmount.mount import control, libfuse
from fsmount.mount.control import ControlFolder
from fsmount.mount.dispatch import Dispatcher
from fsmount.mount.feed import Feed
from fsmount.mount.libfuse import DIRECT_IO, KEEP_CACHE, NO_FLUSH, handle_of
from fsmount.streams.base import Stream
from fsmount.streams.survey import next_data, next_hole

# A plain copy of up to so many bytes is quicker than handing it to another thread.
_QUICK_READ = 128 * KIB


class FileOperations:
    def __init__(
        self,
        fuse: libfuse.Libfuse,
        dispatcher: Dispatcher,
        container: Container,
        control_folder: ControlFolder,
    ) -> None:
        self._fuse = fuse
        self._later = dispatcher.later
        self._container = container
        self._tree = container.tree
        self._control = control_folder
        self._handles = itertools.count(1)
        # None stands for a file whose content was not acquired.
        self._open: dict[int, Stream | Feed | None] = {}
        self._local = threading.local()

    def open(self, request: int, node_id: int, _: int) -> None:
        node, tree = node_id - 1, self._tree
        if node >= control.FOLDER:
            self._later(self._open_control, request, node)
        elif tree.origin(node).quick:
            self._open_file(request, node)
        else:
            self._later(self._open_file, request, node)

    def _open_control(self, request: int, node: int) -> None:
        # Past the page cache, which would stop at a size that may be out of date.
        self._give_handle(request, self._control.open(node), DIRECT_IO)

    def _open_file(self, request: int, node: int) -> None:
        try:
            stream = self._container.open(node)
        except NoContentError:
            self._give_handle(request, None, DIRECT_IO)
        else:
            self._give_handle(request, stream, KEEP_CACHE)

    def _give_handle(self, request: int, file: Stream | Feed | None, flags: int) -> None:
        handle = next(self._handles)
        self._open[handle] = file
        if not self._fuse.reply_open(request, flags | NO_FLUSH, handle):
            del self._open[handle]

    def release(self, request: int, _: int, file_info: int) -> None:
        del self._open[handle_of(file_info)]
        self._fuse.reply_error(request, 0)

    def read(self, request: int, _: int, size: int, offset: int, file_info: int) -> None:
        file = self._open[handle_of(file_info)]
        if file is None:
            self._fuse.reply_error(request, errno.ENODATA)
        elif isinstance(file, Feed):
            self._later(self._read_feed, request, file, size)
        elif file.plain and size <= _QUICK_READ:
            self._read(request, file, offset, size)
        else:
            self._later(self._read, request, file, offset, size)

    def _read(self, request: int, stream: Stream, offset: int, size: int) -> None:
        """All or nothing: the kernel takes a short answer for the end of the file.

        After an error it asks again page by page, so that only the damaged pages fail.
        """
        if offset + size > stream.size:
            size = max(0, stream.size - offset)
        decoded = stream.borrow(offset, size) if size >= _QUICK_READ else None
        if decoded and not decoded.readonly:  # ctypes gives the address of no other
            self._fuse.reply_bulk(request, libfuse.address_of(decoded), size)
            return
        buffer = getattr(self._local, "buffer", None)
        if buffer is None or len(buffer.view) < size:
            buffer = self._local.buffer = libfuse.Buffer(max(size, MIB))
        if size:
            stream.read_into(offset, buffer.view[:size])
        reply = self._fuse.reply_bulk if size > _QUICK_READ // 4 else self._fuse.reply_data
        reply(request, buffer.address, size)

    def _read_feed(self, request: int, feed: Feed, size: int) -> None:
        data = feed.read(size)
        self._fuse.reply_bulk(request, data, len(data))

    def lseek(self, request: int, _: int, offset: int, whence: int, file_info: int) -> None:
        file = self._open[handle_of(file_info)]
        if isinstance(file, Stream):
            self._later(self._seek, request, file, offset, whence)
        else:
            self._fuse.reply_error(request, errno.EINVAL if file else errno.ENODATA)

    def _seek(self, request: int, stream: Stream, offset: int, whence: int) -> None:
        found = None
        if 0 <= offset < stream.size:
            found = (next_hole if whence == os.SEEK_HOLE else next_data)(stream, offset)
        if found is None:
            self._fuse.reply_error(request, errno.ENXIO)
        else:
            self._fuse.reply_offset(request, found)
