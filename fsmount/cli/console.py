"""Messages, progress and data, each on its own channel."""

from __future__ import annotations

import logging
import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from enum import IntEnum
from typing import Any

from fsmount.errors import Error
from fsmount.progress import Progress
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


def say(message: str) -> None:
    with suppress(OSError):
        print(f"fsmount: {printable(message)}", file=sys.stderr, flush=True)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        say(f"warning: {message}")


def explain(error: Error | OSError | MemoryError) -> None:
    if isinstance(error, OSError):
        name = f"{os.fsdecode(error.filename)}: " if isinstance(error.filename, str | bytes) else ""
        say(f"{name}{error.strerror or error}")
    else:
        say("out of memory" if isinstance(error, MemoryError) else str(error))


class _LogHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(("warning: " if record.levelno == logging.WARNING else "") + record.getMessage())


def log_to_standard_error() -> None:
    log = logging.getLogger("fsmount")
    log.handlers = [_LogHandler()]
    log.setLevel(logging.INFO)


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
        display.add_task(printable(self._label), total=self._total)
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
