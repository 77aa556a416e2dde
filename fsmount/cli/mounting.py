"""`fsmount mount` and `fsmount umount`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NoReturn

import click

from fsmount.cli import arguments
from fsmount.cli.mount_options import DOCUMENTED, ParsedOptions
from fsmount.errors import UsageError
from fsmount.streams.remote.urls import is_url


class _MountCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        super().format_options(ctx, formatter)
        with formatter.section("Options for -o"):
            formatter.write_dl(list(DOCUMENTED.items()))


@click.command(cls=_MountCommand)
@click.argument("paths", metavar="SOURCE... MOUNTPOINT", nargs=-1, type=arguments.PATH)
@arguments.options
@click.option("-f", "--foreground", is_flag=True, help="Stay in the foreground until unmounted.")
@click.option("-d", "debug", is_flag=True, help="Like -f, and log every request.")
@click.option("-s", hidden=True, is_flag=True, expose_value=False)  # for scripts written for affuse
def mount(paths: tuple[str, ...], parsed: ParsedOptions, foreground: bool, debug: bool) -> None:
    """Mount evidence, read-only.

    Returns once the mount answers. Further SOURCEs are the other parts of a striped or split
    set; those in the same folder are found without being named. The word `mount` may be left out.
    On every command, a SOURCE may be an http://, https:// or s3:// URL.

    \b
    Example:
      fsmount mount disk.aff4 /mnt/case -o browse,cache_size=1G
    """
    if len(paths) < 2:
        raise click.UsageError("A source and a mount point are needed.")
    parsed.mount.debug |= debug
    check_paths(paths[:-1], paths[-1])
    start(paths[:-1], paths[-1], parsed, foreground or parsed.mount.debug)


def check_paths(sources: Sequence[str], point: str) -> None:
    """An unset variable, in a script or a unit, is an empty argument."""
    if not all(sources):
        raise UsageError("no source was given: SOURCE is empty or not set")
    if not point:
        raise UsageError("no mount point was given: MOUNTPOINT is empty or not set")
    if is_url(point):
        raise UsageError("the mount point, a folder, must come after the URL")


def start(sources: Sequence[str], point: str, parsed: ParsedOptions, foreground: bool) -> NoReturn:
    from fsmount.cli import opening, passwords

    passwords.wipe_environment()
    opening.mount(sources, point, parsed, foreground)


@click.command()
@click.argument("mountpoint", type=arguments.PATH)
@click.option("--stale", is_flag=True, help="Do nothing unless the mount's daemon has died.")
def umount(mountpoint: str, stale: bool) -> None:
    """Unmount evidence, or clear a stale mount.

    \b
    Example:
      fsmount umount /mnt/case
    """
    from fsmount.mount.unmount import unmount

    unmount(mountpoint, only_stale=stale)
