"""The arguments of `fsmount batch`."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import click
from click.core import ParameterSource

from fsmount.cli import arguments, listing, timelines, verifying
from fsmount.cli.console import Status
from fsmount.cli.mount_options import ParsedOptions


class _Work(NamedTuple):
    write: Callable[..., Status]
    ending: str  # of its files' names
    of_parts: bool = False  # whether it takes a list of sources


_WORK = {
    "verify": _Work(verifying.write_verification, "verify.txt", of_parts=True),
    "bodyfile": _Work(timelines.write_bodyfile, "body"),
    "timeline": _Work(timelines.write_timeline, "timeline.csv"),
    "ls": _Work(listing.write_listing, "ls.csv"),
}


def _options_of(command: click.Command, *names: str) -> list[click.Parameter]:
    options = [copy.copy(each) for each in command.params if each.name in names]
    for option in options:
        assert isinstance(option, click.Option)
        option.help = f"As for {command.name}."
    return list(options)


@click.command()
@click.argument("command", metavar="verify|bodyfile|timeline|ls", type=click.Choice(list(_WORK)))
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True, type=arguments.PATH)
@click.option(
    "--to",
    "folder",
    required=True,
    type=arguments.PATH,
    metavar="DIR",
    help="Write here. It is made if need be.",
)
@click.option(
    "--jobs",
    type=click.IntRange(1),
    metavar="N",
    help="So many sources at once. The default is one for each core, or all that a cluster takes.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster, like tcp://HOST:8786.")
@arguments.options
@click.option(
    "--format",
    type=click.Choice(["csv", "jsonl"], case_sensitive=False),
    help="For timeline and ls. The default is csv.",
)
@click.option("--deleted", is_flag=True, help="As for bodyfile, timeline and ls.")
@click.option("-R", "-l", "implied", is_flag=True, hidden=True, expose_value=False)
@click.pass_context
def batch(
    context: click.Context,
    /,
    command: str,
    sources: tuple[str, ...],
    folder: str,
    jobs: int | None,
    scheduler: str | None,
    parsed: ParsedOptions,
    **options: Any,
) -> Status:
    """Run one command over many sources.

    Each SOURCE is a piece of evidence of its own, and gets a file in DIR. DIR/summary.csv lists
    each with its exit status. One that fails does not stop the rest, but the batch then exits
    with 1, 3 or 4, as that command would. ls lists all of the evidence.

    With --scheduler, every worker must reach the sources and DIR by the same paths or URLs.

    \b
    Examples:
      fsmount batch verify /srv/evidence/*.aff4 --to checked
      fsmount batch ls s3://lab/a.zip s3://lab/b.zip --hash md5 --to /srv/lists --jobs 4
    """
    from fsmount.cli.batch.running import Batch

    work = _WORK[command]
    given = {
        name: value
        for name, value in options.items()
        if context.get_parameter_source(name) is ParameterSource.COMMANDLINE
    }
    for option in context.command.params:
        if option.name in given and option.name not in inspect.signature(work.write).parameters:
            raise click.UsageError(f"{option.opts[0]} is not an option of {command}.")
    since, until = options["since"], options["until"]
    if since is not None and until is not None and since > until:
        raise click.UsageError("--since is later than --until, so nothing would be left.")
    ending = work.ending.replace("csv", given.get("format", "csv"))
    ending = ending.replace("txt", "json") if given.get("as_json") else ending
    planned = Batch(folder, parsed)
    planned.plan(sources, ending, work.write, work.of_parts, given)
    return planned.run(jobs, scheduler)


batch.params += [
    *_options_of(verifying.verify, "as_json"),
    *_options_of(timelines.bodyfile, "md5", "dialect"),
    *_options_of(timelines.timeline, "since", "until", "file_name_times"),
    *_options_of(listing.ls, "hashes"),
]
