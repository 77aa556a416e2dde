"""Which thread answers a request, and what a failure is answered with.

One thread takes every request and does the short ones itself, because waking another costs more
than they do. Long ones go to a pool. Any read of the source may stall, so a watcher has another
thread take over from a receiver that is late, and frees the callers that have given up.
"""

from __future__ import annotations

import errno
import logging
import threading
from collections.abc import Callable
from queue import SimpleQueue
from time import monotonic, sleep
from typing import Any

from fsmount.errors import DamageError, NoContentError
from fsmount.mount.callers import has_given_up
from fsmount.mount.libfuse import Libfuse
from fsmount.mount.pool import Pool, start_thread
from fsmount.text import printable

log = logging.getLogger("fsmount")

# All in seconds. Short work is `_SLOW` on a source that seeks, and `_LATE` on one that stalls.
_SLOW, _LATE = 0.005, 0.05
# Work that is slow again within so many jobs waits on the source, and not on a busy processor.
_SLOW_AGAIN = 4
# After slow work, all work goes to the pool for so many times as long; after late work, for this.
_SLOW_FACTOR, _WARY_AFTER_LATE = 4, 1.0
# How long a caller waits before we ask whether it has given up, and how often we ask.
_PATIENCE = 0.3

Handler = Callable[..., None]
# A function that takes the request first, and then the rest of the tuple.
Reply = tuple[Any, ...]
# May wait on the source. It is not given the request, which another may have answered and freed.
Work = Callable[..., Reply]
_Job = tuple[int, float, Work, tuple[Any, ...]]  # request, when it came, work, arguments


class Dispatcher:
    def __init__(self, fuse: Libfuse) -> None:
        self._fuse = fuse
        self._pool: Pool[_Job] = Pool(self._perform)
        # A request is freed by its reply. Whoever takes its job out of these two may answer it.
        # They go by the job's id, as libfuse reuses a request's address.
        self._on_receiver: dict[int, _Job] = {}  # one step empties it, so it needs no lock
        self._elsewhere: dict[int, _Job] = {}
        self._lock = threading.Lock()
        self._wary_until = 0.0
        self._since_slow = 0
        self._is_watched = False
        self._alarm: SimpleQueue[None] = SimpleQueue()
        self._spares = 0
        self._spare_wanted = threading.Semaphore(0)

    def start(self, receive: Callable[[], None]) -> None:
        """`receive` hands requests to the handlers until the mount is gone."""
        threading.Thread(target=receive, daemon=True).start()
        threading.Thread(target=self._watch, args=(receive,), daemon=True).start()

    def answering(self, handler: Handler) -> Handler:
        """`handler`, made to answer its request even if it fails."""

        def guarded(request: int, *arguments: Any) -> None:
            try:
                handler(request, *arguments)
            except Exception as error:  # noqa: BLE001 - an unanswered request hangs its caller
                self._fuse.reply_error(request, _code_for(error))

        return guarded

    def at_once(self, request: int, work: Work, *arguments: Any) -> None:
        """For work that is short while the source is well. Only handlers call this."""
        started = monotonic()
        if started < self._wary_until:
            self.later(request, work, *arguments)
            return
        job = (request, started, work, arguments)
        key = id(job)
        self._on_receiver[key] = job
        if not self._is_watched:
            self._wake_watcher()
        try:
            reply = work(*arguments)
        except Exception as error:  # noqa: BLE001
            reply = (self._fuse.reply_error, _code_for(error))
        if not self._on_receiver.pop(key, None):
            self._answer(job, reply)
            self._stand_by()
            return
        self._since_slow += 1
        if (taken := monotonic() - started) > _SLOW:
            if self._since_slow <= _SLOW_AGAIN:
                self._wary_until = started + taken + _SLOW_FACTOR * min(taken, _LATE)
            self._since_slow = 0
        reply[0](request, *reply[1:])

    def later(self, request: int, work: Work, *arguments: Any) -> None:
        """For long work."""
        job = (request, monotonic(), work, arguments)
        with self._lock:
            self._elsewhere[id(job)] = job
        if not self._is_watched:
            self._wake_watcher()
        self._pool.submit(job)

    def _perform(self, job: _Job) -> None:
        try:
            reply = job[2](*job[3])
        except Exception as error:  # noqa: BLE001
            reply = (self._fuse.reply_error, _code_for(error))
        self._answer(job, reply)

    def _answer(self, job: _Job, reply: Reply) -> None:
        with self._lock:
            is_ours = self._elsewhere.pop(id(job), None)
        if is_ours:
            self.answering(reply[0])(job[0], *reply[1:])

    def _stand_by(self) -> None:
        """Returning would make this thread a second receiver, and two are slower than one."""
        with self._lock:
            self._spares += 1
        self._spare_wanted.acquire()

    def _wake_watcher(self) -> None:
        self._is_watched = True
        self._alarm.put(None)

    def _watch(self, receive: Callable[[], None]) -> None:
        """It sleeps for as long as there is no work."""
        next_round = 0.0
        while True:
            self._is_watched = False
            if self._on_receiver or self._elsewhere:
                self._is_watched = True
            else:
                self._alarm.get()
            sleep(_LATE)
            now = monotonic()
            for job in self._on_receiver.copy().values():
                if now - job[1] > _LATE:
                    self._relieve(job, receive)
            if now > next_round:
                next_round = now + _PATIENCE
                self._free_callers(now - _PATIENCE)

    def _relieve(self, job: _Job, receive: Callable[[], None]) -> None:
        with self._lock:
            if not self._on_receiver.pop(id(job), None):
                return
            self._elsewhere[id(job)] = job
            self._wary_until = monotonic() + _WARY_AFTER_LATE
            # If no thread can be started, the next that stands by comes back at once.
            if self._spares > 0 or not start_thread(receive):
                self._spares -= 1
                self._spare_wanted.release()

    def _free_callers(self, since: float) -> None:
        """Once it has sent a request, the kernel waits for the answer even after SIGKILL."""
        with self._lock:
            waiting = [job for job in self._elsewhere.values() if job[1] < since]
            callers = [self._fuse.caller_of(job[0]) for job in waiting]
        gone = set(filter(has_given_up, set(callers)))
        for job, caller in zip(waiting, callers, strict=True):
            if caller in gone:
                self._answer(job, (self._fuse.reply_error, errno.EINTR))


def _code_for(error: Exception) -> int:
    if not isinstance(error, DamageError | NoContentError):  # those are logged where met
        log.error("%s", printable(f"internal error, answered with EIO: {error!r}"))
    return errno.ENODATA if isinstance(error, NoContentError) else errno.EIO
