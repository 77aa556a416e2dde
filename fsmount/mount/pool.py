"""Threads for work that may wait on the source for ever."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from queue import SimpleQueue
from typing import Generic, TypeVar

# The kernel sends only as many requests as there are readers, with their read-ahead.
MOST_THREADS = 1024
_MOST_IDLE = 16

Job = TypeVar("Job")


class Pool(Generic[Job]):
    """Starts a thread whenever none is idle, so that no job waits behind a stalled one."""

    def __init__(self, perform: Callable[[Job], None]) -> None:
        self._perform = perform
        self._lock = threading.Lock()
        self._idle: list[SimpleQueue[Job]] = []
        self._waiting: deque[Job] = deque()
        self._threads = 0

    def submit(self, job: Job) -> None:
        """The thread that worked last goes first: its memory is warm."""
        with self._lock:
            if self._idle:
                self._idle.pop().put(job)
            elif self._threads < MOST_THREADS and start_thread(lambda: self._work(job)):
                self._threads += 1
            else:
                self._waiting.append(job)

    def _work(self, job: Job) -> None:
        inbox: SimpleQueue[Job] = SimpleQueue()
        while True:
            self._perform(job)
            with self._lock:
                if self._waiting:
                    inbox.put(self._waiting.popleft())
                elif len(self._idle) < _MOST_IDLE:
                    self._idle.append(inbox)
                else:
                    self._threads -= 1
                    return
            job = inbox.get()


def start_thread(work: Callable[[], None]) -> bool:
    """False if the system allows no more."""
    try:
        threading.Thread(target=work, daemon=True).start()
    except RuntimeError:
        return False
    return True
