"""Which thread answers a request, and what a failure is answered with.

One thread takes every request and answers the quick ones itself, because waking another costs
more than they do. Whatever may have to decode goes to a pool.
"""

from __future__ import annotations

import errno
import logging
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

from fsmount.errors import DamageError, NoContentError
from fsmount.mount.libfuse import Libfuse
from fsmount.text import printable

log = logging.getLogger("fsmount")

# More than the kernel's 12 background requests, so that read-ahead cannot take them all.
_MOST_THREADS = 16

Handler = Callable[..., None]
_Job = tuple[Handler, tuple[Any, ...]]


class Dispatcher:
    def __init__(self, fuse: Libfuse) -> None:
        self._fuse = fuse
        self._lock = threading.Lock()
        self._idle: list[SimpleQueue[_Job]] = []
        self._waiting: list[_Job] = []
        self._threads = 0

    def answering(self, handler: Handler) -> Handler:
        """`handler`, made to answer its request even if it fails."""

        def guarded(request: int, *arguments: Any) -> None:
            try:
                handler(request, *arguments)
            except Exception as error:  # noqa: BLE001 - an unanswered request hangs its caller
                self._fail(request, error)

        return guarded

    def _fail(self, request: int, error: Exception) -> None:
        if not isinstance(error, DamageError | NoContentError):  # those are logged where met
            log.error("%s", printable(f"internal error, answered with EIO: {error!r}"))
        code = errno.ENODATA if isinstance(error, NoContentError) else errno.EIO
        self._fuse.reply_error(request, code)

    def later(self, handler: Handler, *arguments: Any) -> None:
        """Have the pool answer. The thread that worked last goes first: its memory is warm."""
        job = (handler, arguments)
        with self._lock:
            if self._idle:
                self._idle.pop().put(job)
            elif self._threads < _MOST_THREADS:
                self._threads += 1
                threading.Thread(target=self._work, args=(job,), daemon=True).start()
            else:
                self._waiting.append(job)

    def _work(self, job: _Job) -> None:
        inbox: SimpleQueue[_Job] = SimpleQueue()
        while True:
            self.answering(job[0])(*job[1])
            with self._lock:
                if self._waiting:
                    inbox.put(self._waiting.pop(0))
                else:
                    self._idle.append(inbox)
            job = inbox.get()
