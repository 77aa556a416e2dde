"""A timeline's rows from a source or a live mount, with what there is to say about them."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from fsmount.cli import console
from fsmount.cli.console import Status
from fsmount.cli.mount_options import ParsedOptions
from fsmount.cli.opening import open_evidence
from fsmount.errors import UsageError
from fsmount.formats.probe import HEAD_SIZE
from fsmount.mount.client import LiveMount
from fsmount.mount.table import is_within
from fsmount.opening import looks_like_evidence
from fsmount.progress import Progress
from fsmount.reports import info
from fsmount.reports.timeline import Row, Scope, Timeline, timeline
from fsmount.text import decode
from fsmount.tree.metadata import State

_PROGRESS_STEP = 256


@dataclass
class OpenTimeline:
    source: str
    format: str
    output: str | None
    items: Timeline
    progress: Progress
    hashing: bool
    notes: list[str] = field(default_factory=list)
    status: Status = Status.DONE

    def rows(self) -> Iterator[Row]:
        without_content = listed = 0
        advance = self.progress.advance
        while True:
            try:
                item = next(self.items)
            except StopIteration as end:
                outcome = end.value
                break
            if isinstance(item, int):
                advance(item)
                continue
            if self.hashing:
                without_content += item.entry.state == State.METADATA_ONLY
            else:
                listed += 1
                if not listed % _PROGRESS_STEP:
                    advance(_PROGRESS_STEP)
            if item.damage:
                console.say(f"{decode(item.full_path)} cannot be read: {item.damage}")
                self.status = Status.DAMAGED
            yield item
        self.notes += outcome.warnings
        if without_content:
            self.notes.append(f"files with no content, and so no MD5: {without_content:,}")
        if not outcome.is_complete:
            self.status = Status.DAMAGED


@contextmanager
def timeline_of(
    target: str, parsed: ParsedOptions, output: str | None, md5: bool, deleted: bool
) -> Iterator[OpenTimeline]:
    output = None if output == "-" else output
    with ExitStack() as stack:
        progress = stack.enter_context(
            console.progress_bar(bool(output) or not sys.stdout.isatty())
        )
        if live := LiveMount.holding(target):
            described, items = live.info(), live.timeline(md5, deleted)
        else:
            parsed.browse = True
            container = stack.enter_context(closing(open_evidence([target], parsed, progress)))
            described, items = (
                info.describe(container),
                timeline(container, Scope(md5=md5, deleted=deleted)),
            )
        if output:
            _check_output(output, [described["source"], *described["parts"]])
        opened = OpenTimeline(
            described["source"], described["format"], output, items, progress, md5
        )
        if live and any(i["kind"] == "disk" and "partitions" not in i for i in described["images"]):
            opened.notes.append(
                "only the raw image is listed. For its files, give the source or use -o browse"
            )
        progress.begin("Hashing" if md5 else "Listing", None, in_bytes=md5)
        yield opened
    console.warn(opened.notes)


def _check_output(output: str, parts: list[str]) -> None:
    real = os.path.realpath(output)
    for part in filter(os.path.exists, parts):
        if is_within(real, os.path.realpath(part)) or (
            os.path.exists(real) and os.path.samefile(real, part)
        ):
            raise UsageError(f"{output} is part of the evidence. Write the timeline somewhere else")
    if Path(real).is_block_device() or (os.path.isfile(real) and _holds_evidence(real)):
        raise UsageError(f"{output} looks like evidence, and would be lost. Choose another name")


def _holds_evidence(path: str) -> bool:
    try:
        with open(path, "rb") as file:
            return looks_like_evidence(file.read(HEAD_SIZE))
    except OSError:
        return False
