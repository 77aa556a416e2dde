"""A timeline's rows from a source or a live mount, with what there is to say about them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace

from fsmount.cli import console, outputs
from fsmount.cli.console import Status
from fsmount.cli.mount_options import ParsedOptions
from fsmount.cli.remounting import warn_of_unused
from fsmount.cli.targets import open_target
from fsmount.evidence.hashing import LABELS
from fsmount.mount.client import LiveMount
from fsmount.progress import Progress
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
    hashes: tuple[str, ...]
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
            if self.hashes:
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
            names = " or ".join(LABELS[name] for name in self.hashes)
            self.notes.append(f"files with no content, and so no {names}: {without_content:,}")
        if not outcome.is_complete:
            self.status = Status.DAMAGED

    def write(self, blocks: Iterable[bytes]) -> bool:
        """False if the reader has had enough."""
        if not outputs.is_terminal(self.output):
            return outputs.write(blocks, self.output)
        for block in blocks:  # each whole, so that the bar is never drawn over part of a line
            self.progress.clear()
            console.write_out([block])
        return True


@contextmanager
def timeline_of(
    target: str, parsed: ParsedOptions, output: str | None, scope: Scope
) -> Iterator[OpenTimeline]:
    notes = []
    with ExitStack() as stack:
        progress = stack.enter_context(console.progress_bar())
        if live := LiveMount.holding(target):
            warn_of_unused(target, live.whole, parsed)
            described, items = live.info(), live.timeline(scope)
            source, kind, parts = described["source"], described["format"], described["parts"]
            if any(i["kind"] == "disk" and "partitions" not in i for i in described["images"]):
                notes.append(
                    "only the raw image is listed. For its files, give the source or use -o browse"
                )
        else:
            container = open_target(target, replace(parsed, browse=True), progress)
            items = timeline(stack.enter_context(closing(container)), scope)
            source, kind, parts = container.source, container.format, container.parts
        if output and output != "-":
            outputs.Protected([source, *parts], parsed).check(output)
        opened = OpenTimeline(source, kind, output, items, progress, scope.hashes, notes)
        progress.begin("Hashing" if scope.hashes else "Listing", None, in_bytes=bool(scope.hashes))
        yield opened
    console.warn(opened.notes)
