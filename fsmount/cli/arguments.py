"""What several commands have in common."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

from fsmount.cli import mount_options

# For completion only. Whether a path will do is found out, and explained, when it is used.
PATH = click.Path(readable=False)

options = click.option(
    "-o",
    "parsed",
    metavar="OPTION,...",
    multiple=True,
    callback=lambda _context, _parameter, texts: mount_options.parse(texts),
    help="Options, such as cache_size=1G or password_file=FILE. See `fsmount mount --help`.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Write JSON.")
output = click.option(
    "--output", type=PATH, metavar="FILE", help="Write to FILE instead of standard output."
)
deleted = click.option("--deleted", is_flag=True, help="Add a disk image's deleted entries.")


def format_of(*names: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    return click.option(
        "--format",
        type=click.Choice(names, case_sensitive=False),
        default=names[0],
        help=f"The default is {names[0]}.",
    )
