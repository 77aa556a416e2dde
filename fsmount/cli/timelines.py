"""`fsmount bodyfile` and `fsmount records`."""

from __future__ import annotations

import os
import sys

import click

from fsmount.cli import arguments, console
from fsmount.cli.console import Status
from fsmount.cli.mount_options import ParsedOptions
from fsmount.errors import UsageError

_deleted = click.option("--deleted", is_flag=True, help="Add a disk image's deleted entries.")


@click.command()
@click.argument("target", type=arguments.PATH)
@arguments.options
@click.option("--md5", is_flag=True, help="Hash each file. One that cannot be read gets 32 zeros.")
@_deleted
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
    from fsmount.cli.rows import timeline_of
    from fsmount.reports.bodyfile import DIALECTS, Bodyfile

    writer = Bodyfile(DIALECTS[dialect], md5, os.fsencode(prefix))
    with timeline_of(target, parsed, output, md5, deleted) as timeline:
        if console.write_out(writer.blocks(timeline.rows()), timeline.output):
            timeline.notes += writer.cautions()
    return timeline.status


@click.command()
@click.argument("target", type=arguments.PATH)
@arguments.options
@_deleted
@arguments.output
def records(target: str, parsed: ParsedOptions, deleted: bool, output: str | None) -> Status:
    """Write a timeline as a flow.record stream, for rdump.

    TARGET is a source, a live mount, or a folder within one.

    \b
    Example:
      fsmount records disk.aff4 | rdump -s 'r.size > 1000'
    """
    from fsmount.cli.rows import timeline_of
    from fsmount.reports.records import blocks

    if output in (None, "-") and sys.stdout.isatty():
        raise UsageError("records are not for a terminal. Pipe them to rdump, or use --output")
    with timeline_of(target, parsed, output, False, deleted) as timeline:
        console.write_out(
            blocks(timeline.rows(), timeline.source, timeline.format), timeline.output
        )
    return timeline.status
