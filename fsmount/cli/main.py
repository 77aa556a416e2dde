"""The `fsmount` command."""

from __future__ import annotations

import gc
import os
import signal
import sys
from typing import NoReturn

import click

from fsmount.cli import console
from fsmount.cli.commands import COMMANDS
from fsmount.cli.console import Status
from fsmount.errors import Error
from fsmount.version import __version__

_INTERRUPTED = 128 + signal.SIGINT
# Scripts older than these commands may mount a source of such a name.
_ONCE_SOURCES = ("ls", "extract", "timeline", "batch")


def _is_mount_point(path: str) -> bool:
    """An empty folder outside any evidence, in which no command could find anything to read."""
    from fsmount.mount.table import mount_holding

    holder = mount_holding(os.path.realpath(path))
    try:
        return not (holder and holder.is_ours) and not os.listdir(path)
    except OSError:
        return False


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if args and not ctx.resilient_parsing and self._means_mount(*args):
            args = ["mount", *args]
        return super().parse_args(ctx, args)

    def _means_mount(self, first: str, *rest: str) -> bool:
        if first in _ONCE_SOURCES and os.path.isfile(first) and rest and _is_mount_point(rest[0]):
            return not any(word.startswith("--to") for word in rest)
        if first in self.commands or first in ("-h", "--help", "--version", "-V"):
            return False
        # A bare word that names no file is more likely a mistyped command.
        return not first.isalpha() or os.path.lexists(first)


@click.group(
    "fsmount",
    cls=_Commands,
    commands=COMMANDS,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    invoke_without_command=True,
)
@click.version_option(__version__, "-V", "--version", message="fsmount %(version)s")
@click.pass_context
def fsmount(context: click.Context) -> None:
    """Mount AFF, AFF4 and Cellebrite CLBX evidence, read-only.

    \b
    Examples:
      fsmount disk.aff4 /mnt/case
      fsmount bodyfile phone.zip --output phone.body
    """
    if context.invoked_subcommand is None:
        click.echo(context.get_help(), err=True)
        context.exit(Status.USAGE)


def _run() -> int:
    try:
        return int(fsmount.main(prog_name="fsmount", standalone_mode=False) or Status.DONE)
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "fsmount"
        console.complain(f"{error.format_message()} See `{command} --help`.")
        return Status.USAGE
    except (click.Abort, KeyboardInterrupt):
        return _INTERRUPTED
    except (Error, OSError, MemoryError) as error:
        console.explain(error)
        return console.status_of(error)


def main() -> NoReturn:
    console.prepare()
    status = _run()
    gc.freeze()  # or Python would search all that we built, several times, before it exits
    if status == _INTERRUPTED:
        # A shell leaves its loop only if the command died of the signal.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.raise_signal(signal.SIGINT)
    sys.exit(status)
