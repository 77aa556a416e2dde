"""`fsmount verify`."""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING

import click

from fsmount.cli import arguments, console
from fsmount.cli.console import Status
from fsmount.cli.mount_options import ParsedOptions
from fsmount.errors import UsageError

if TYPE_CHECKING:
    from fsmount.reports.expected import Expectation


def _expectations(_: click.Context, __: object, texts: tuple[str, ...]) -> list[Expectation]:
    from fsmount.reports.expected import parse_expectation

    try:
        return [parse_expectation(text) for text in texts]
    except ValueError as error:
        raise click.BadParameter(f"{error}.") from None


@click.command()
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True, type=arguments.PATH)
@arguments.options
@click.option(
    "--expect",
    "expected",
    metavar="ALGORITHM:HEX",
    multiple=True,
    callback=_expectations,
    help="Also compare with this hash from the acquisition's paperwork. May be repeated.",
)
@click.option(
    "--report", type=arguments.PATH, metavar="FILE.html", help="Write a page for the case file."
)
@click.option("--all", "in_full", is_flag=True, help="Print every check, also on a terminal.")
@arguments.as_json
def verify(
    sources: tuple[str, ...],
    parsed: ParsedOptions,
    expected: list[Expectation],
    report: str | None,
    in_full: bool,
    as_json: bool,
) -> Status:
    """Check evidence against every hash that it stores.

    A terminal gets a summary, and a pipe every check. Exits with 0 if all match, with 1 if any
    does not or the evidence is damaged, and with 4 if there is no hash to check.

    \b
    Examples:
      fsmount verify disk.aff4
      fsmount verify disk.aff4 --expect md5:dd6dbda282e27fd0d196abd95f5c3e58 --report disk.html
    """
    return write_verification(sources, parsed, None, expected, report, in_full, as_json)


def write_verification(
    sources: Sequence[str],
    parsed: ParsedOptions,
    output: str | None,
    expected: Sequence[Expectation] = (),
    report: str | None = None,
    in_full: bool = False,
    as_json: bool = False,
) -> Status:
    """The command's work. `sources` are the parts of one piece of evidence."""
    from fsmount.cli import outputs
    from fsmount.cli.opening import open_evidence
    from fsmount.reports.info import to_json
    from fsmount.reports.summary import summary
    from fsmount.reports.verify import Verdict, Verification

    if report in ("", "-"):
        raise UsageError("--report needs the name of a file")
    started = time.time_ns()
    # Each chunk is checked anyway, and the files are not.
    plain = replace(parsed, verify=False, browse=False, index=None)
    with (
        console.progress_bar() as progress,
        closing(open_evidence(sources, plain, progress)) as container,
    ):
        console.warn(container.doubts.summary())
        protected = outputs.Protected([container.source, *container.parts], parsed)
        for path in filter(None, (output, report)):
            protected.check(path)
        result = Verification(container, expected)
        progress.clear()
        if as_json:
            text = to_json(result.as_json())
        else:
            is_brief = outputs.is_terminal(output) and not in_full
            text = summary(result) if is_brief else result.for_people()
        if output:
            outputs.write([text.encode()], output)
        else:
            console.write_text(text)
        if report:
            from fsmount.reports.page.document import page

            said = container.doubts.summary()
            outputs.write([page(result, started).encode()], report)
            console.warn(line for line in container.doubts.summary() if line not in said)
    statuses = {Verdict.FAILED: Status.DAMAGED, Verdict.NO_HASH: Status.NO_HASH}
    return statuses.get(result.verdict, Status.DONE)
