"""`fsmount timeline`, `fsmount bodyfile` and `fsmount records`.

The `write_` functions do the commands' work for callers that have no command line.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator

import click

from fsmount.cli import arguments
from fsmount.cli.console import Status
from fsmount.cli.mount_options import ParsedOptions
from fsmount.errors import UsageError
from fsmount.progress import Progress

_PROGRESS_STEP = 1024


def _time(_: click.Context, option: click.Parameter, text: str | None) -> int | None:
    from fsmount.reports.times import parse_time

    try:
        return None if text is None else parse_time(text, end_of_day=option.name == "until")
    except ValueError as error:
        raise click.BadParameter(f"{text} is not a time: {error}.") from None


@click.command()
@click.argument("target", type=arguments.PATH)
@arguments.options
@arguments.format_of("csv", "jsonl")
@click.option(
    "--since",
    metavar="TIME",
    callback=_time,
    help="Leave out what is earlier. TIME is ISO 8601, and UTC unless it has an offset.",
)
@click.option(
    "--until",
    metavar="TIME",
    callback=_time,
    help="Leave out what is later. A date alone means the end of that day.",
)
@arguments.deleted
@click.option("--file-name-times", is_flag=True, help="Add the times of NTFS's $FILE_NAME.")
@arguments.output
def timeline(
    target: str,
    parsed: ParsedOptions,
    format: str,
    since: int | None,
    until: int | None,
    deleted: bool,
    file_name_times: bool,
    output: str | None,
) -> Status:
    """Write a timeline in time order, for a spreadsheet or Timesketch.

    There is a row for each distinct time of an entry, in UTC. TARGET is a source, a live mount,
    or a folder within one. For a disk image given as a source, the files inside it are listed.

    \b
    Example:
      fsmount timeline phone.zip --since 2024-03-01 --until 2024-03-07 --output week.csv
    """
    return write_timeline(target, parsed, output, format, since, until, deleted, file_name_times)


def write_timeline(
    target: str,
    parsed: ParsedOptions,
    output: str | None,
    format: str = "csv",
    since: int | None = None,
    until: int | None = None,
    deleted: bool = False,
    file_name_times: bool = False,
) -> Status:
    from fsmount.cli.outputs import is_terminal
    from fsmount.cli.rows import timeline_of
    from fsmount.reports.events import COLUMNS, Events
    from fsmount.reports.tables import in_blocks, table
    from fsmount.reports.timeline import Scope

    if since is not None and until is not None and since > until:
        raise UsageError("--since is later than --until, so nothing would be left")
    layout = table(format, COLUMNS, is_terminal(output))
    events = Events(layout, since, until, file_name_times)
    with timeline_of(target, parsed, output, Scope(deleted=deleted)) as opened:
        events.gather(opened.rows())
        opened.progress.begin("Writing", len(events), in_bytes=False)
        opened.write(in_blocks(_counted(events.lines(), opened.progress), layout.header))
        if events.timeless:
            opened.notes.append(f"entries with no time, and so no row: {events.timeless:,}")
    return opened.status


def _counted(items: Iterable[str], progress: Progress) -> Iterator[str]:
    for number, item in enumerate(items, 1):
        yield item
        if not number % _PROGRESS_STEP:
            progress.advance(_PROGRESS_STEP)


@click.command()
@click.argument("target", type=arguments.PATH)
@arguments.options
@click.option("--md5", is_flag=True, help="Hash each file. One that cannot be read gets 32 zeros.")
@arguments.deleted
@click.option(
    "--dialect",
    type=click.Choice(["extended", "mactime"]),
    default="extended",
    help="extended (the default) suits plaso; mactime loses no entry in mactime.",
)
@click.option("--prefix", default="", metavar="TEXT", help="Put TEXT before every path.")
@arguments.output
def bodyfile(
    target: str,
    parsed: ParsedOptions,
    md5: bool,
    deleted: bool,
    dialect: str,
    prefix: str,
    output: str | None,
) -> Status:
    """Write a timeline in the bodyfile format.

    TARGET is a source, a live mount, or a folder within one. For a disk image given as a source,
    the files inside it are listed.

    \b
    Example:
      fsmount bodyfile phone.zip --dialect mactime | mactime -d -y
    """
    return write_bodyfile(target, parsed, output, md5, deleted, dialect, prefix)


def write_bodyfile(
    target: str,
    parsed: ParsedOptions,
    output: str | None,
    md5: bool = False,
    deleted: bool = False,
    dialect: str = "extended",
    prefix: str = "",
) -> Status:
    from fsmount.cli.rows import timeline_of
    from fsmount.reports.bodyfile import DIALECTS, Bodyfile
    from fsmount.reports.timeline import Scope

    writer = Bodyfile(DIALECTS[dialect], md5, os.fsencode(prefix))
    scope = Scope(hashes=("md5",) if md5 else (), deleted=deleted, needs_notes=False)
    with timeline_of(target, parsed, output, scope) as opened:
        if opened.write(writer.blocks(opened.rows())):
            opened.notes += writer.cautions()
    return opened.status


@click.command()
@click.argument("target", type=arguments.PATH)
@arguments.options
@arguments.deleted
@arguments.output
def records(target: str, parsed: ParsedOptions, deleted: bool, output: str | None) -> Status:
    """Write a timeline as a flow.record stream, for rdump.

    TARGET is a source, a live mount, or a folder within one.

    \b
    Example:
      fsmount records disk.aff4 | rdump -s 'r.size > 1000'
    """
    from fsmount.cli.outputs import is_terminal
    from fsmount.cli.rows import timeline_of
    from fsmount.reports.records import blocks
    from fsmount.reports.timeline import Scope

    if is_terminal(output):
        raise UsageError("records are not for a terminal. Pipe them to rdump, or use --output")
    with timeline_of(target, parsed, output, Scope(deleted=deleted)) as opened:
        opened.write(blocks(opened.rows(), opened.source, opened.format))
    return opened.status
