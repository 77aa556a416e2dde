"""`fsmount extract`."""

from __future__ import annotations

import os
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING

import click

from fsmount.cli import arguments, console
from fsmount.cli.console import Status
from fsmount.cli.mount_options import ParsedOptions
from fsmount.doubts import INCOMPLETE_LISTING
from fsmount.errors import UsageError

if TYPE_CHECKING:
    from fsmount.reports.extract.extraction import Extraction

# The manifest has the rest.
_FAILURES_TOLD = 20


@click.command()
@click.argument("source", type=arguments.PATH)
@click.argument("paths", metavar="[PATH]...", nargs=-1)
@arguments.options
@click.option(
    "--to",
    "folder",
    type=arguments.PATH,
    metavar="DIR",
    required=True,
    help="Write each file at its path below DIR, which is made if need be.",
)
@click.option(
    "--match",
    "globs",
    metavar="GLOB",
    multiple=True,
    help="Take only names that match, or paths if GLOB has a slash, in either letter case. "
    "May be repeated.",
)
@click.option(
    "--deleted", is_flag=True, help="Also recover deleted files whose data can still be located."
)
def extract(
    source: str,
    paths: tuple[str, ...],
    parsed: ParsedOptions,
    folder: str,
    globs: tuple[str, ...],
    deleted: bool,
) -> Status:
    """Copy files out, with their times and a manifest.

    Each PATH is a file or folder, as a mount would show it; with none, all is taken. A SQLite
    database brings its -wal, -shm and -journal. DIR/.fsmount/manifest.csv has each entry's
    metadata, SHA-256 and result. The status is 1 if a file could not be read whole.

    \b
    Examples:
      fsmount extract phone.zip /var/mobile/Library/SMS/sms.db --to case/
      fsmount extract disk.aff4 p1/Users --match '*.docx' --deleted --to case/
    """
    from fsmount.cli.opening import open_evidence
    from fsmount.cli.outputs import Protected
    from fsmount.reports.extract.destination import Destination
    from fsmount.reports.extract.extraction import DAMAGED, FAILED, Extraction
    from fsmount.reports.extract.selection import Selection
    from fsmount.reports.walking import Walk

    failures: list[str] = []

    def tell(failure: str) -> None:
        if len(failures) < _FAILURES_TOLD:
            failures.append(failure)
            console.say(failure)

    with (
        console.progress_bar() as progress,
        closing(open_evidence([source], replace(parsed, browse=True), progress)) as container,
    ):
        protected = Protected([container.source, *container.parts], parsed)
        protected.check(folder, is_folder=True)
        if not folder or (os.path.lexists(folder) and not os.path.isdir(folder)):
            raise UsageError(f"--to needs a folder, and {folder!r} is none")
        walk = Walk(container, deleted)
        selection = Selection(container, walk, [os.fsencode(path) for path in paths], globs)
        progress.begin("Extracting", None)
        with closing(Destination(folder, protected.why)) as destination:
            extraction = Extraction(container, walk, destination, tell)
            extraction.run(selection)
        notes = walk.warnings()
        is_complete = not container.doubts.any_of(INCOMPLETE_LISTING)
    if extraction.leaving_link:
        notes.append(extraction.leaving_link)
    if destination.replaced:
        notes.append(
            f"entries that {folder} held, and that were replaced: {destination.replaced:,}"
        )
    if globs and not extraction.results:
        notes.append(f"no file matches {' or '.join(globs)}")
    console.warn(notes)
    console.say(_summary(extraction))
    if extraction.met_evidence:
        return Status.USAGE
    is_whole = not (extraction.results[FAILED] or extraction.results[DAMAGED])
    return Status.DONE if is_whole and is_complete else Status.DAMAGED


def _summary(extraction: Extraction) -> str:
    from fsmount.reports.extract.extraction import WRITTEN
    from fsmount.reports.labels import rounded_size

    counts = {WRITTEN: 0} | dict(extraction.results)
    results = ", ".join(f"{count:,} {word}" for word, count in counts.items())
    size = rounded_size(extraction.bytes_written)
    return f"{results}; {size} in all. The manifest is {extraction.manifest_path}"
