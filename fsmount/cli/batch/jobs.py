"""The work for one source. It gets a new process, on this machine or on a cluster's worker.

So a crash costs one source, no two share an interpreter's lock, and none is forked from a
process that has read a URL.
"""

from __future__ import annotations

import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn

from fsmount.cli import console
from fsmount.cli.console import Status
from fsmount.errors import Error
from fsmount.streams.remote.urls import is_url
from fsmount.version import __version__

# Not `-m`, which would import from the working folder, and that may hold files from evidence.
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
KILLED = 128  # plus the signal, as a shell has it


@dataclass(frozen=True)
class Job:
    # A scheduler logs the arguments of what fails, and a URL holds secrets.
    source: str = field(repr=False)
    work: Callable[[], Status] = field(repr=False)
    output: str
    mark: str  # a file that only the real DIR has
    version: str = __version__


class Outcome(NamedTuple):
    status: int
    messages: list[str]
    has_output: bool = False


def obstacle(mark: str, version: str) -> str | None:
    """Why this machine cannot take part."""
    if version != __version__:
        return f"it has fsmount {__version__}, and not {version}"
    folder = os.path.dirname(mark)
    try:
        os.close(os.open(mark, os.O_RDONLY))
    except OSError:
        return f"it does not reach {folder}. DIR must be shared, at the same path on every worker"
    return None if os.access(folder, os.W_OK) else f"it may not write to {folder}"


def run(job: Job, is_elsewhere: bool) -> Outcome:
    worker = f"the worker on {socket.gethostname()}"
    if why := obstacle(job.mark, job.version):
        return Outcome(Status.CANNOT_OPEN, [f"{worker} cannot be used: {why}"])
    if is_elsewhere and not is_url(job.source) and not os.path.exists(job.source):
        advice = "Sources must be URLs, or be at the same path on every worker"
        return Outcome(Status.CANNOT_OPEN, [f"{worker} does not find it. {advice}"])
    before = _identity(job.output)
    status, said = _in_new_process(job.work)
    messages = [line.removeprefix("fsmount: ") for line in said.splitlines()]
    if status < 0:
        messages.append(f"its process died: {signal.strsignal(-status)}")
        status = KILLED - status
    return Outcome(status, messages, _identity(job.output) not in (None, before))


def _in_new_process(work: Callable[[], Status]) -> tuple[int, str]:
    """The work goes through a pipe, as the process list would show its secrets."""
    with subprocess.Popen(
        [sys.executable, "-c", _START, *sys.path],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        env=os.environ | {"PYTHONIOENCODING": "utf-8"},
        start_new_session=True,  # it ends when the pipe does, and hears nothing from a terminal
    ) as process:
        assert process.stdin
        assert process.stderr
        with suppress(BrokenPipeError):
            process.stdin.write(pickle.dumps(work))
        said = process.stderr.read()
        return process.wait(), said.decode(errors="replace")


def _identity(path: str) -> tuple[int, int] | None:
    """An output replaces that of an earlier run only when it is whole."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def serve() -> NoReturn:
    console.prepare()
    work = pickle.load(sys.stdin.buffer)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that no partial file is left
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        status = int(work())
    except KeyboardInterrupt:
        status = KILLED + signal.SIGTERM
    except (Error, OSError, MemoryError) as error:
        console.explain(error)
        status = console.status_of(error)
    except Exception as error:  # noqa: BLE001
        # Python's own status for this is 1, which would say that the evidence is damaged.
        console.complain(f"fsmount itself failed: {error!r}")
        status = Status.CANNOT_OPEN
    os._exit(status)  # without waiting for requests that nobody needs


def _end_with_parent() -> None:
    os.read(0, 1)
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
