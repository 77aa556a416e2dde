"""The threads that decode ahead of a reader."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue

_LINGER = 0.1  # seconds that a thread waits for more work
_ANY_FAILURE = suppress(Exception)  # the reader meets it for itself
_NAME = "read-ahead"
_FORKING = threading.Lock()

Job = Callable[[], None]


def _end_all_threads() -> None:
    """A child has none of them, and would wait for ever for the chunks that they had claimed."""
    _FORKING.acquire()
    for thread in threading.enumerate():
        if thread.name == _NAME and thread.is_alive():
            thread.join()


os.register_at_fork(
    before=_end_all_threads, after_in_parent=_FORKING.release, after_in_child=_FORKING.release
)


class Workers:
    """For jobs whose outcome nobody looks at. An executor's futures cost 3% of a long read."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._jobs: SimpleQueue[Job | None] = SimpleQueue()
        self._threads: dict[int, threading.Thread] = {}  # by their seats, from 0 up to `most`
        self._lock = threading.Lock()
        self._is_closed = False

    def submit(self, job: Job) -> None:
        """The job is dropped if no thread can be had."""
        with self._lock:
            if len(self._threads) < self._most and not self._must_rest():
                self._hire(min(set(range(self._most)) - self._threads.keys()))
            if self._threads:
                self._jobs.put(job)

    def close(self) -> None:
        """Drops the jobs that wait, and waits for those that run."""
        with self._lock:
            self._is_closed = True
            threads = list(self._threads.values())
        for _ in threads:
            self._jobs.put(None)
        for thread in threads:
            thread.join()

    def _must_rest(self) -> bool:
        # A program's exit waits for our threads, and a daemon thread of its own may read on.
        return self._is_closed or _FORKING.locked() or not threading.main_thread().is_alive()

    def _hire(self, seat: int) -> None:
        # No daemon: at exit Python ends those by force, wherever in a codec they are.
        thread = threading.Thread(target=self._work, args=(seat,), name=_NAME, daemon=False)
        with suppress(RuntimeError):
            thread.start()
            self._threads[seat] = thread

    def _work(self, seat: int) -> None:
        with suppress(OSError):
            self._make_way(seat)
        while True:
            try:
                job = self._jobs.get(timeout=_LINGER)
            except Empty:
                job = None
            if job and not self._must_rest():
                with _ANY_FAILURE:
                    job()
                continue
            with self._lock:
                if self._must_rest() or self._jobs.empty():
                    del self._threads[seat]
                    return

    def _make_way(self, seat: int) -> None:
        """Each of these gains about 3% of a long read on two cores."""
        # On waking, it does not push aside the thread that has the reader's answer in hand.
        if os.sched_getscheduler(0) == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        # With no core to spare, the kernel tends to put both on one, and leave the other idle.
        cores = sorted(os.sched_getaffinity(os.getpid()))
        if len(cores) == self._most:
            os.sched_setaffinity(0, {cores[seat]})
