"""A FUSE session for one piece of evidence: its handlers, and its terms with the kernel."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from fsmount.evidence.container import Container
from fsmount.mount import libfuse
from fsmount.mount.control import ControlFolder
from fsmount.mount.dispatch import Dispatcher
from fsmount.mount.files import FileOperations
from fsmount.mount.leaving import LinkWatch
from fsmount.mount.names import NameOperations
from fsmount.mount.pool import MOST_THREADS
from fsmount.mount.settings import MountSettings
from fsmount.mount.stats import Stats
from fsmount.streams.remote import urls

# Both work by what becomes of an opendir: libfuse refuses it to other users, and fusermount3
# tries it to see whether we have died.
_NEED_OPENDIR = frozenset({"allow_root", "auto_unmount"})


class Server:
    def __init__(
        self, fuse: libfuse.Libfuse, container: Container, settings: MountSettings, links: LinkWatch
    ) -> None:
        self._settings = settings
        self._dispatcher, stats = Dispatcher(fuse), Stats(container, settings)
        control = ControlFolder(container, stats, settings.written)
        self._names = NameOperations(fuse, self._dispatcher, container, stats, control, links)
        files = FileOperations(fuse, self._dispatcher, container, control, self._store)
        handlers = {
            name: self._dispatcher.answering(getattr(owner, name))
            for name in libfuse.OPERATION_NAMES
            for owner in (self, self._names, files)
            if hasattr(owner, name)
        }
        options = ["ro", "nosuid", "nodev", "exec" if settings.executable else "noexec"]
        options += [f"fsname={urls.real(container.source)}", "subtype=fsmount"]
        options += [*settings.fuse_options, *["debug"] * settings.debug]
        self.session = libfuse.Session(fuse, handlers, options)

    def _store(self, node: int, content: bytearray) -> None:
        self.session.store(node + 1, content)

    def init(self, _: int, pointer: Any) -> None:
        connection: libfuse.Connection = pointer[0]
        # Nothing changes under the kernel's cache, and no request is large enough to splice.
        connection.want &= ~(libfuse.CAP_AUTO_INVAL_DATA | libfuse.CAP_SPLICE_READ)
        # With this, a direct read that is split into several waits where no signal reaches it.
        connection.want &= ~libfuse.CAP_ASYNC_DIO
        connection.want |= connection.capable & libfuse.CAP_EXPORT_SUPPORT
        # Buffered reads count as background. By default a dozen stalled ones hold up all others.
        connection.max_background = MOST_THREADS // 2
        self._names.must_open_folders = not (
            connection.capable & libfuse.CAP_NO_OPENDIR_SUPPORT
            and _NEED_OPENDIR.isdisjoint(self._settings.fuse_options)
        )

    def start(self, when_gone: Callable[[], None]) -> None:
        def receive() -> None:
            try:
                self.session.serve()
            finally:
                when_gone()

        self._dispatcher.start(receive)
