"""`fsmount info`, `fsmount cat` and `fsmount verify`."""

from __future__ import annotations

import codecs
import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import TYPE_CHECKING

import click

from fsmount.cli import arguments, console
from fsmount.cli.console import Status
from fsmount.cli.mount_options import ParsedOptions
from fsmount.doubts import Kind
from fsmount.errors import DamageError, NoContentError, OpenError, UsageError
from fsmount.progress import Progress
from fsmount.text import printable

if TYPE_CHECKING:
    from fsmount.evidence.container import Container


@click.command()
@click.argument("target", type=arguments.PATH)
@arguments.options
@arguments.as_json
def info(target: str, parsed: ParsedOptions, as_json: bool) -> None:
    """Describe evidence.

    Shows sizes, case metadata, partitions and warnings. TARGET is a source or a live mount.

    \b
    Example:
      fsmount info disk.aff4 --json
    """
    from fsmount.cli.opening import open_evidence
    from fsmount.mount.client import LiveMount
    from fsmount.opening import list_partitions
    from fsmount.reports import info as report

    if live := LiveMount.holding(target):
        described = live.info()
    else:
        with (
            console.progress_bar() as progress,
            closing(open_evidence([target], parsed, progress)) as container,
        ):
            if not parsed.browse:
                list_partitions(container)
            described = report.describe(container)
    console.write_text(report.to_json(described) if as_json else report.for_people(described))


@click.command()
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True, type=arguments.PATH)
@arguments.options
@arguments.as_json
def verify(sources: tuple[str, ...], parsed: ParsedOptions, as_json: bool) -> Status:
    """Check evidence against every hash that it stores.

    Exits with 0 if all match, with 1 if any does not or the evidence is damaged, and with 4 if
    there is no stored hash to check.

    \b
    Example:
      fsmount verify disk.aff4
    """
    from fsmount.cli.opening import open_evidence
    from fsmount.reports.info import to_json
    from fsmount.reports.verify import Verdict, Verification

    parsed.verify = parsed.browse = False  # each chunk is checked anyway, and the files are not
    with (
        console.progress_bar() as progress,
        closing(open_evidence(sources, parsed, progress)) as container,
    ):
        console.warn(container.doubts.summary())
        result = Verification(container)
    console.write_text(to_json(result.as_json()) if as_json else result.for_people())
    statuses = {Verdict.FAILED: Status.DAMAGED, Verdict.NO_HASH: Status.NO_HASH}
    return statuses.get(result.verdict, Status.DONE)


@click.command()
@click.argument("source", type=arguments.PATH)
@click.argument("path", required=False)
@arguments.options
def cat(source: str, path: str | None, parsed: ParsedOptions) -> Status:
    """Write the raw image, or one file, to standard output.

    PATH is as a mount would show it. At damage it stops with status 1, unless -o damaged=zeros
    is given.

    \b
    Examples:
      fsmount cat disk.aff4 | sha256sum
      fsmount cat phone.zip private/var/mobile/Library/SMS/sms.db > sms.db
    """
    from fsmount.cli.opening import open_evidence
    from fsmount.streams.reader import blocks

    to_terminal = sys.stdout.isatty()
    with (
        console.progress_bar(wanted=not to_terminal) as progress,
        closing(open_evidence([source], parsed, progress)) as container,
    ):
        console.warn(container.doubts.summary())
        node = _find(container, path) if path else _only_file(container)
        tree = container.tree
        if to_terminal and node in tree.allocated:
            raise UsageError("a raw image is not for a terminal. Send it to a file or a pipe")
        try:
            stream = container.open(node)
            progress.begin("Writing", stream.size)
            crc = None if parsed.fill_damage else tree.stored_crc(tree.metadata(node))
            data = _counted(blocks(stream, crc), progress)
            whole = console.write_out(_tamed(data) if to_terminal else data)
        except NoContentError as error:
            raise NoContentError(f"{path or source}: {error}") from None
        except DamageError as damage:
            if not damage.end:
                raise DamageError(f"{path or source}: {damage}") from None
            # The log has said where and why.
            console.say("stopped at the damage. To fill it with zeros, use -o damaged=zeros")
            return Status.DAMAGED
        lost_end = {Kind.TRUNCATED, Kind.SIZE_INFERRED} <= container.doubts.tallies().keys()
        return Status.DAMAGED if whole and lost_end and not parsed.fill_damage else Status.DONE


def _only_file(container: Container) -> int:
    tree = container.tree
    files = [image.node for image in container.images] or [
        node for _, node in tree.walk() if node not in tree.folders
    ]
    if len(files) != 1:
        raise UsageError(
            f"{container.source} holds {len(files):,} files or images. Give the PATH of one"
        )
    return files[0]


def _find(container: Container, path: str) -> int:
    from fsmount.opening import browse
    from fsmount.tree.builder import segments
    from fsmount.tree.names import CONTROL_FOLDER
    from fsmount.tree.tree import EXTRAS, ROOT

    tree, start = container.tree, ROOT
    names = segments(os.fsencode(path))
    container.doubts.listener = lambda kind, message: console.warn([f"{kind.value}: {message}"])
    if names[:2] == [CONTROL_FOLDER, b"container"]:
        start, names = EXTRAS, names[2:]
    elif names and names[0] not in tree.children(ROOT) and not container.options.browse:
        browse(container)
    try:
        node = tree.lookup(b"/".join(names), start)
    except FileNotFoundError:
        raise OpenError(
            f"{container.source} has no {path}. `fsmount bodyfile` lists its paths"
        ) from None
    entry = tree.metadata(node)
    if stat.S_ISLNK(entry.mode):
        raise UsageError(f"{path} is a symlink to {os.fsdecode(tree.link_target(entry))}")
    if not stat.S_ISREG(entry.mode):
        raise UsageError(f"{path} is {'a folder' if node in tree.folders else 'a special file'}")
    return node


def _counted(blocks: Iterable[memoryview], progress: Progress) -> Iterator[memoryview]:
    for block in blocks:
        yield block
        progress.advance(len(block))


def _tamed(blocks: Iterable[memoryview]) -> Iterator[bytes]:
    """For a terminal, which the content must not be able to drive."""
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    for block in blocks:
        yield printable(decoder.decode(bytes(block)), keep="\n\t").encode()
    yield printable(decoder.decode(b"", final=True)).encode()
