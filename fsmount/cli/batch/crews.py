"""Who takes the jobs: threads of ours, or the workers of a Dask cluster. Both are executors."""

from __future__ import annotations

import logging
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from fsmount.cli.batch import jobs
from fsmount.errors import OpenError, UsageError
from fsmount.version import __version__

_TO_CONNECT, _FOR_A_WORKER = 10, 30  # seconds


class Crew(NamedTuple):
    executor: Executor
    # Why what is left will never be done. It is asked while the batch waits.
    trouble: Callable[[], str | None] = lambda: None


@contextmanager
def this_machine(most_at_once: int | None) -> Iterator[Crew]:
    executor = ThreadPoolExecutor(most_at_once or len(os.sched_getaffinity(0)))
    try:
        yield Crew(executor)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)


@contextmanager
def cluster(address: str, mark: str) -> Iterator[Crew]:
    try:
        import distributed
    except ImportError:
        raise OpenError("for --scheduler, run pip install 'fsmount[cluster]'") from None
    # The finaliser of a client that never connected hangs, and then prints a traceback.
    connect: Any = type("Client", (distributed.Client,), {"__del__": lambda _: None})
    logging.disable(logging.CRITICAL)  # its libraries log with tracebacks what they also raise
    with ExitStack() as stack:
        stack.callback(logging.disable, logging.NOTSET)
        try:
            client = connect(address, timeout=_TO_CONNECT, set_as_default=False)
        except (OSError, TimeoutError):
            raise OpenError(f"no Dask scheduler answers at {address}") from None
        except (ValueError, TypeError, RuntimeError):
            advice = "Write tcp://HOST:PORT, or tls://HOST:PORT with certificates set in Dask"
            raise UsageError(f"{address} is no usable address. {advice}") from None
        stack.callback(client.close)
        watch = _Watch(client, address)
        while not watch.has_workers():
            if why := watch.trouble():
                raise OpenError(why)
            time.sleep(0.2)
        _check_workers(client, mark)
        yield Crew(client.get_executor(pure=False), watch.trouble)


def _check_workers(client: Any, mark: str) -> None:
    try:
        answers = client.run(jobs.obstacle, mark, __version__, on_error="return")
    except OSError as error:
        raise OpenError(f"the workers cannot be asked: {error}") from None
    for worker, why in sorted(answers.items()):
        if isinstance(why, ImportError | AttributeError):
            why = f"it needs fsmount {__version__} in its Python environment"
        if why and not isinstance(why, OSError):  # one that has just died will get no job
            raise OpenError(f"the worker {worker} cannot be used: {why}")


class _Watch:
    """A scheduler keeps its tasks for ever, in the hope that a worker will come."""

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address
        self._staffed_at = time.monotonic()

    def has_workers(self) -> bool:
        try:
            return self._client.status == "running" and bool(self._client.nthreads())
        except (OSError, RuntimeError):
            return False

    def trouble(self) -> str | None:
        if self.has_workers():
            self._staffed_at = time.monotonic()
        if time.monotonic() < self._staffed_at + _FOR_A_WORKER:
            return None
        return f"the cluster at {self._address} has had no worker for {_FOR_A_WORKER} seconds"
