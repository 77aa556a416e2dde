"""`fsmount ls`."""

from __future__ import annotations

import os
import re

import click

from fsmount.cli import arguments
from fsmount.cli.console import Status
from fsmount.cli.mount_options import ParsedOptions

_HASHES = ("md5", "sha1", "sha256")


def _hashes(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> tuple[str, ...]:
    names = re.findall(r"[^,;\s]+", ",".join(texts).lower().replace("-", ""))
    if unknown := [name for name in names if name not in _HASHES]:
        raise click.BadParameter(f"{unknown[0]} is not one of {', '.join(_HASHES)}.")
    return tuple(dict.fromkeys(names))


@click.command()
@click.argument("target", type=arguments.PATH)
@click.argument("path", default="", metavar="[PATH]")
@arguments.options
@click.option("-l", "long", is_flag=True, help="Add mode, owner, size and modification time.")
@click.option("-R", "recursive", is_flag=True, help="List all that is below, at any depth.")
@arguments.format_of("text", "csv", "jsonl")
@click.option(
    "--hash",
    "hashes",
    metavar="md5,sha1,sha256",
    multiple=True,
    callback=_hashes,
    help="Hash each file with any of these, in one read.",
)
@arguments.deleted
@arguments.output
def ls(
    target: str,
    path: str,
    parsed: ParsedOptions,
    long: bool,
    recursive: bool,
    format: str,
    hashes: tuple[str, ...],
    deleted: bool,
    output: str | None,
) -> Status:
    """List the entries of a folder, or one file.

    TARGET is a source, a live mount, or a folder within one. PATH is as a mount would show it.
    For a disk image given as a source, the files inside it are listed. CSV and JSON lines have
    every column, with or without -l.

    \b
    Examples:
      fsmount ls disk.aff4 p1/Users -l
      fsmount ls phone.zip -R --hash md5,sha256 --format csv --output files.csv
    """
    return write_listing(target, parsed, output, path, recursive, format, long, hashes, deleted)


def write_listing(
    target: str,
    parsed: ParsedOptions,
    output: str | None,
    path: str = "",
    recursive: bool = True,
    format: str = "csv",
    long: bool = False,
    hashes: tuple[str, ...] = (),
    deleted: bool = False,
) -> Status:
    """The command's work. The defaults give all of the evidence as a table."""
    from fsmount.cli.outputs import is_terminal
    from fsmount.cli.rows import timeline_of
    from fsmount.reports.listing import Listing
    from fsmount.reports.tables import in_blocks, table
    from fsmount.reports.timeline import Scope

    listing = Listing(hashes, long)
    scope = Scope(hashes=hashes, deleted=deleted, listed=os.fsencode(path), recursive=recursive)
    with timeline_of(target, parsed, output, scope) as opened:
        if format == "text":
            opened.write(in_blocks(map(listing.line, opened.rows())))
        else:
            rows = map(listing.values, opened.rows())
            opened.write(table(format, listing.columns, is_terminal(output)).blocks(rows))
    return opened.status
