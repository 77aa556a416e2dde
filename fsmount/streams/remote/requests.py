"""Makes requests in worker threads, and tries again where that may help."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any, ClassVar, TypeVar

from fsmount.errors import OpenError
from fsmount.streams.remote.stores import LIBRARY_ERRORS, Cause, Failure, failure_of

_T = TypeVar("_T")

PAUSES = (0.02, 0.05, 0.1, 0.2, 0.5, 1, 2)  # seconds before each further try
_PATIENCE = 25  # seconds, after which no further try is begun
# One failed read brings dozens more, as readers narrow the damage down and the kernel asks again.
# So for some seconds each request gets one try, and after a silence briefly none.
_OUTAGE, _AFTER_SILENCE = 5, 1
_THREADS, _THREADS_AHEAD = 16, 8


class Requests:
    """The library holds a thread until its call ends, and hears no Ctrl-C. We wait outside it."""

    _process: ClassVar[int] = 0  # in which the library's own threads live

    def __init__(self) -> None:
        self._urgent = ThreadPoolExecutor(_THREADS, "request")
        self._ahead = ThreadPoolExecutor(_THREADS_AHEAD, "request-ahead")
        self._closed: Future[Any] = Future()
        self._outage: tuple[float, Cause, str] | None = None

    def start(self, work: Callable[[], _T], *, is_urgent: bool = True) -> Future[_T]:
        Requests._process = Requests._process or os.getpid()
        if Requests._process != os.getpid():  # the request would hang for ever
            raise OpenError("a process cannot read URLs if it was forked from one that did")
        if self._closed.done():
            raise ValueError("the evidence has been closed")
        return (self._urgent if is_urgent else self._ahead).submit(work)

    def result(self, future: Future[_T]) -> _T:
        if not future.done():
            wait((future, self._closed), return_when=FIRST_COMPLETED)
        if self._closed.done():
            raise ValueError("the evidence has been closed")
        return future.result()

    @property
    def is_down(self) -> bool:
        outage = self._outage
        return outage is not None and time.monotonic() < outage[0] + _OUTAGE

    def persist(self, request: Callable[[], _T], headway: Callable[[], int] = int) -> _T:
        """Raises Failure. A try that adds to `headway` does not count."""
        if outage := self._outage:
            when, cause, reason = outage
            if cause is Cause.SILENT and time.monotonic() < when + _AFTER_SILENCE:
                raise Failure(cause, reason)
        tries, began, reached = len(PAUSES) * self.is_down, time.monotonic(), headway()
        while True:
            try:
                answer = request()
            except Failure as own:
                failure = own
            except LIBRARY_ERRORS as error:
                failure = failure_of(error)
            else:
                self._outage = None
                return answer
            if failure.cause not in (Cause.PASSING, Cause.SILENT) or self._closed.done():
                raise failure
            if headway() > reached:
                tries, began, reached = 0, time.monotonic(), headway()
            elif tries == len(PAUSES) or time.monotonic() > began + _PATIENCE:
                self._outage = time.monotonic(), failure.cause, str(failure)
                raise failure
            else:
                wait([self._closed], PAUSES[tries])
                tries += 1

    def close(self) -> None:
        if not self._closed.done():
            self._closed.set_result(None)
        for threads in (self._urgent, self._ahead):
            threads.shutdown(wait=False, cancel_futures=True)
