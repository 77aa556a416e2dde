"""Messages, progress and data, each on its own channel."""

from __future__ import annotations

import logging
import os
import sys
import syslog
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from enum import IntEnum
from typing import Any

from fsmount.errors import DamageError, Error, NoContentError, UsageError
from fsmount.progress import Progress
from fsmount.streams.remote import urls
from fsmount.text import printable

# Work that is over sooner needs no bar, nor the time it takes to load one.
_BAR_DELAY = 0.4
_BAR_REFRESH = 0.1


class Status(IntEnum):
    DONE = 0
    DAMAGED = 1
    USAGE = 2
    CANNOT_OPEN = 3
    NO_HASH = 4


def status_of(error: Exception) -> Status:
    if isinstance(error, DamageError | NoContentError):
        return Status.DAMAGED
    return Status.USAGE if isinstance(error, UsageError) else Status.CANNOT_OPEN


def say(message: str, priority: int = syslog.LOG_INFO) -> None:
    message = urls.scrubbed(message, sys.argv)
    with suppress(OSError):
        prefix = f"<{priority}>" if _is_journal() else ""
        print(f"{prefix}fsmount: {printable(message)}", file=sys.stderr, flush=True)


def _is_journal() -> bool:
    """The variable alone does not tell, as it is inherited where standard error is not."""
    status = os.fstat(2)
    return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"


def complain(message: str) -> None:
    say(message, syslog.LOG_ERR)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        say(f"warning: {message}", syslog.LOG_WARNING)


def explain(error: Error | OSError | MemoryError) -> None:
    if isinstance(error, OSError):
        name = f"{os.fsdecode(error.filename)}: " if isinstance(error.filename, str | bytes) else ""
        complain(f"{name}{error.strerror or error}")
    else:
        complain("out of memory" if isinstance(error, MemoryError) else str(error))


class _LogHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno == logging.WARNING:
            warn([record.getMessage()])
        else:
            (complain if record.levelno > logging.WARNING else say)(record.getMessage())


def prepare() -> None:
    """Before anything else is done."""
    _replace_closed_channels()
    log = logging.getLogger("fsmount")
    log.handlers = [_LogHandler()]
    log.setLevel(logging.INFO)


def _replace_closed_channels() -> None:
    """Or the next file opened, which may be evidence, would take one's number.

    Messages that nobody wants are dropped, but data that cannot be written stays an error.
    """
    for number, name, mode in ((0, "stdin", "r"), (1, "stdout", "w"), (2, "stderr", "w")):
        if getattr(sys, name) is None:
            null = os.open(os.devnull, os.O_WRONLY if name == "stderr" else os.O_RDONLY)
            if null != number:
                os.dup2(null, number)
                os.close(null)
            os.set_inheritable(number, True)
            channel = open(number, mode, errors="backslashreplace", closefd=False)  # noqa: SIM115
            setattr(sys, name, channel)


def write_out(blocks: Iterable[bytes | memoryview], path: str | None = None) -> bool:
    """Write to the file, or to standard output. False if the reader has had enough."""
    try:
        with open(path or sys.stdout.fileno(), "wb", closefd=bool(path)) as file:
            for block in blocks:
                file.write(block)
    except BrokenPipeError:
        return False
    except OSError as error:
        error.filename = error.filename or path
        raise
    return True


def write_text(text: str) -> None:
    write_out([text.encode(sys.stdout.encoding, "backslashreplace")])


class _Bar(Progress):
    def __init__(self) -> None:
        self._next_draw = time.monotonic() + _BAR_DELAY
        self._display: Any = None
        self.begin("", None)

    def begin(self, label: str, total: int | None, *, in_bytes: bool = True) -> None:
        self.clear()
        self._label, self._total, self._in_bytes, self._done = label, total, in_bytes, 0

    def advance(self, amount: int) -> None:
        self._done += amount
        now = time.monotonic()
        if now >= self._next_draw:
            self._next_draw = now + _BAR_REFRESH
            self._display = self._display or self._start()
            self._display.update(self._display.task_ids[0], completed=self._done, refresh=True)

    def _start(self) -> Any:
        from rich import progress
        from rich.console import Console

        counts = (
            [progress.DownloadColumn(binary_units=True), progress.TransferSpeedColumn()]
            if self._in_bytes
            else [progress.MofNCompleteColumn()]
        )
        display = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            *counts,
            progress.TimeRemainingColumn(),
            console=Console(stderr=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
        )
        display.add_task(printable(self._label), total=self._total, completed=self._done)
        display.start()
        return display

    def clear(self) -> None:
        if self._display:
            self._display.stop()
            self._display = None


@contextmanager
def progress_bar(wanted: bool = True) -> Iterator[Progress]:
    """A bar on standard error if that is a terminal. It is gone at the end."""
    bar = _Bar() if wanted and sys.stderr.isatty() else Progress()
    try:
        yield bar
    finally:
        bar.clear()
