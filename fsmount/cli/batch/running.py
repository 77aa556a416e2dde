"""Names each source's file, hands the jobs out, and writes the summary."""

from __future__ import annotations

import os
import signal
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, islice
from typing import Any

from fsmount.cli import console, outputs
from fsmount.cli.batch import crews, jobs
from fsmount.cli.batch.jobs import Job, Outcome
from fsmount.cli.console import Status
from fsmount.cli.mount_options import ParsedOptions
from fsmount.errors import UsageError
from fsmount.reports.tables import Csv
from fsmount.streams.remote import urls
from fsmount.text import encode, printable

_SUMMARY = "summary.csv"
_LONGEST_STEM = 200  # bytes, which leaves room for a number and an ending
_POLL, _BETWEEN_SUMMARIES = 0.5, 5  # seconds
_NOT_RUN = Outcome(jobs.KILLED + signal.SIGINT, [])
_WORDS: dict[int, str] = {
    Status.DONE: "done",
    Status.DAMAGED: "damaged, or failed a check",
    Status.NO_HASH: "no hash to check",
}


@dataclass
class _Item:
    source: str  # as it was given, less secrets
    job: Job
    outcome: Outcome = _NOT_RUN

    def row(self) -> tuple[str, int, str]:
        name = os.path.basename(self.job.output) if self.outcome.has_output else ""
        return self.source, int(self.outcome.status), name


class Batch:
    def __init__(self, folder: str, parsed: ParsedOptions) -> None:
        if not folder or urls.is_url(folder):
            raise UsageError("--to needs the name of a folder, on this machine or shared with it")
        if parsed.parts:
            raise UsageError("-o part= belongs to one piece of evidence, so not to a batch")
        self._folder = os.path.abspath(folder)
        self._summary = os.path.join(folder, _SUMMARY)
        self._mark = os.path.join(self._folder, f".fsmount-{os.urandom(6).hex()}.batch")
        self._parsed = replace(
            parsed,
            password_file=_for_each_job(parsed.password_file),
            key_file=_for_each_job(parsed.key_file),
            index=parsed.index and os.path.realpath(parsed.index),
        )
        self._items: list[_Item] = []
        self._summary_due = float("inf")

    def plan(
        self,
        sources: Sequence[str],
        ending: str,
        write: Callable[..., Status],
        of_parts: bool,
        options: Mapping[str, Any],
    ) -> None:
        if not all(sources):
            raise UsageError("a SOURCE is empty or not set")
        for given, name in zip(sources, _file_names(sources, ending), strict=True):
            source, output = urls.absolute(given), os.path.join(self._folder, name)
            work = partial(write, [source] if of_parts else source, self._parsed, output, **options)
            job = Job(source, work, output, self._mark)
            self._items.append(_Item(urls.without_secrets(given), job))

    def run(self, most_at_once: int | None, scheduler: str | None) -> Status:
        self._prepare_folder()
        usual = signal.signal(signal.SIGTERM, signal.default_int_handler)  # ends as tidily
        try:
            with (
                crews.this_machine(most_at_once)
                if scheduler is None
                else crews.cluster(scheduler, self._mark)
            ) as crew:
                self._write_summary()  # that of an earlier run must not pass for this one's
                try:
                    self._hand_out(crew, most_at_once, scheduler is not None)
                finally:
                    self._write_summary()
        finally:
            signal.signal(signal.SIGTERM, usual)
            with suppress(OSError):
                os.unlink(self._mark)
        statuses = [item.outcome.status for item in self._items]
        console.say(
            f"{statuses.count(0):,} of {len(statuses):,} with status 0. See {self._summary}"
        )
        return _overall(set(statuses))

    def _prepare_folder(self) -> None:
        protected = outputs.Protected([item.job.source for item in self._items], self._parsed)
        protected.check(self._folder, is_folder=True)
        os.makedirs(self._folder, exist_ok=True)
        for path in (self._summary, *(item.job.output for item in self._items)):
            protected.check(path)
        outputs.write([], self._mark)

    def _hand_out(self, crew: crews.Crew, most_at_once: int | None, is_elsewhere: bool) -> None:
        waiting, numbers = iter(self._items), count(1)
        busy: dict[Future[Outcome], _Item] = {}
        room = most_at_once or len(self._items)
        with console.progress_bar() as progress:
            progress.begin("Sources", len(self._items), in_bytes=False)
            while True:
                for item in islice(waiting, room - len(busy)):
                    busy[_submit(crew, item.job, is_elsewhere)] = item
                if not busy:
                    return
                done, _ = wait(busy, _POLL, FIRST_COMPLETED)
                ended = [(busy.pop(future), _outcome_of(future)) for future in done]
                if not ended and (why := crew.trouble()):
                    lost = Outcome(Status.CANNOT_OPEN, [why])
                    ended, busy = [(item, lost) for item in (*busy.values(), *waiting)], {}
                for item, outcome in ended:
                    item.outcome = outcome
                    progress.clear()
                    self._tell(item, next(numbers))
                    self._summary_due = min(
                        self._summary_due, time.monotonic() + _BETWEEN_SUMMARIES
                    )
                if time.monotonic() > self._summary_due:  # so that a power cut loses little
                    self._write_summary()
                progress.advance(len(ended))

    def _tell(self, item: _Item, number: int) -> None:
        for message in item.outcome.messages:
            named = message.removeprefix(f"{urls.without_secrets(item.job.source)}: ")
            console.say(f"{item.source}: {named}")
        status = item.outcome.status
        words = _WORDS.get(status, f"failed with status {status}")
        console.say(f"[{number}/{len(self._items)}] {item.source}: {words}")

    def _write_summary(self) -> None:
        self._summary_due = float("inf")
        text = b"".join(Csv(("source", "status", "output")).blocks(map(_Item.row, self._items)))
        # Scripts read this file, and trip over the mark that only other text needs.
        plain = text.decode("utf-8-sig")
        outputs.write([plain.encode() if plain.isascii() else text], self._summary)


def _for_each_job(path: str | None) -> str | None:
    if path and os.path.exists(path) and not os.path.isfile(path):
        raise UsageError(f"{path} is read once for each source, so it must be a regular file")
    return path and os.path.realpath(path)


def _file_names(sources: Sequence[str], ending: str) -> Iterator[str]:
    """Of equal names, the second gets .2. Case does not tell them apart on every share."""
    taken = set()
    for source in sources:
        path = urls.split(source).key if urls.is_url(source) else os.path.abspath(source)
        name = printable(os.path.basename(path)).replace("\\", "_").lstrip(".-+=@' ") or "source"
        stem = encode(name)[:_LONGEST_STEM].decode(errors="ignore")
        names = (f"{stem}.{n}.{ending}" if n > 1 else f"{stem}.{ending}" for n in count(1))
        name = next(name for name in names if name.casefold() not in taken)
        taken.add(name.casefold())
        yield name


def _submit(crew: crews.Crew, job: Job, is_elsewhere: bool) -> Future[Outcome]:
    try:
        return crew.executor.submit(jobs.run, job, is_elsewhere)
    except Exception as error:  # noqa: BLE001 - Dask raises just that, once its scheduler is gone
        refused: Future[Outcome] = Future()
        refused.set_exception(error)
        return refused


def _outcome_of(future: Future[Outcome]) -> Outcome:
    try:
        return future.result()
    except CancelledError:
        return Outcome(Status.CANNOT_OPEN, ["the scheduler has gone, or has dropped it"])
    except Exception as error:  # noqa: BLE001 - whatever a cluster does costs this row only
        return Outcome(Status.CANNOT_OPEN, [f"its worker failed: {error}"])


def _overall(statuses: set[int]) -> Status:
    """What the evidence is found to be comes before what could not be found out."""
    if Status.DAMAGED in statuses:
        return Status.DAMAGED
    if statuses - {Status.DONE, Status.NO_HASH}:
        return Status.CANNOT_OPEN
    return Status(max(statuses))
