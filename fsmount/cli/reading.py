"""`fsmount info` and `fsmount cat`."""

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
from fsmount.streams.remote.urls import without_secrets
from fsmount.text import printable

if TYPE_CHECKING:
    from fsmount.evidence.container import Container


@click.command()
@click.argument("target", type=arguments.PATH)
@arguments.options
@arguments.as_json
def info(target: str, parsed: ParsedOptions, as_json: bool) -> Status:
    """Describe evidence.

    Shows sizes, case metadata, partitions and warnings. TARGET is a source or a live mount.

    \b
    Example:
      fsmount info disk.aff4 --json
    """
    from fsmount.cli.remounting import warn_of_unused
    from fsmount.cli.targets import open_target
    from fsmount.mount.client import LiveMount
    from fsmount.opening import list_partitions
    from fsmount.reports import info as report

    if live := LiveMount.holding(target):
        warn_of_unused(target, live.whole, parsed)
        described = live.info()
    else:
        with (
            console.progress_bar() as progress,
            closing(open_target(target, parsed, progress)) as container,
        ):
            if not parsed.browse:
                list_partitions(container)
            described = report.describe(container)
    console.write_text(report.to_json(described) if as_json else report.for_people(described))
    return Status.DAMAGED if Kind.SALVAGED.value in described["warnings"] else Status.DONE


@click.command()
@click.argument("source", type=arguments.PATH)
@click.argument("path", required=False)
@arguments.options
def cat(source: str, path: str | None, parsed: ParsedOptions) -> Status:
    """Write the raw image, or one file, to standard output.

    PATH is as a mount would show it. Symlinks are followed inside the evidence, and never out of
    it. At damage it stops with status 1, unless -o damaged=zeros is given.

    \b
    Examples:
      fsmount cat disk.aff4 | sha256sum
      fsmount cat phone.zip private/var/mobile/Library/SMS/sms.db > sms.db
    """
    from fsmount.cli.opening import open_evidence
    from fsmount.reports.walking import raw_files
    from fsmount.streams.reader import blocks

    subject = path or without_secrets(source)
    to_terminal = sys.stdout.isatty()
    with (
        console.progress_bar(wanted=not to_terminal) as progress,
        closing(open_evidence([source], parsed, progress)) as container,
    ):
        console.warn(container.doubts.summary())
        node = _find(container, path) if path else _only_file(container)
        tree = container.tree
        if to_terminal and node in raw_files(container):
            raise UsageError("a raw image is not for a terminal. Send it to a file or a pipe")
        try:
            stream = container.open(node)
            progress.begin("Writing", stream.size)
            crc = None if parsed.fill_damage else tree.stored_crc(tree.metadata(node))
            data = _counted(blocks(stream, crc), progress)
            whole = console.write_out(_tamed(data) if to_terminal else data)
        except NoContentError as error:
            raise NoContentError(f"{subject}: {error}") from None
        except DamageError as damage:
            if not damage.end:
                raise DamageError(f"{subject}: {damage}") from None
            # The log has said where and why.
            console.say("stopped at the damage. To fill it with zeros, use -o damaged=zeros")
            return Status.DAMAGED
        kinds = container.doubts.tallies().keys()
        lost_end = {Kind.TRUNCATED, Kind.SIZE_INFERRED} <= kinds and not parsed.fill_damage
        return Status.DAMAGED if Kind.SALVAGED in kinds or (whole and lost_end) else Status.DONE


def _only_file(container: Container) -> int:
    tree = container.tree
    # An image that the evidence stores as one of its files counts only as that file.
    files = [image.node for image in container.images if image.node in tree.allocated]
    files = files or [node for _, node in tree.walk() if node not in tree.folders]
    if len(files) != 1:
        raise UsageError(
            f"{container.source} holds {len(files):,} files or images. Give the PATH of one"
        )
    return files[0]


def _find(container: Container, path: str) -> int:
    from fsmount.opening import browse
    from fsmount.reports.walking import Walk
    from fsmount.tree.builder import segments
    from fsmount.tree.names import CONTROL_FOLDER
    from fsmount.tree.tree import ROOT

    tree, walk, wanted = container.tree, Walk(container), os.fsencode(path)
    container.doubts.listener = lambda kind, message: console.warn([f"{kind.value}: {message}"])
    first = next(iter(segments(wanted)), CONTROL_FOLDER)
    if first not in (CONTROL_FOLDER, *tree.children(ROOT)) and not container.options.browse:
        browse(container)
    [(_, node)] = walk.find(wanted)
    entry = tree.metadata(node)
    if stat.S_ISLNK(entry.mode):
        try:
            [(_, node)] = walk.find(wanted, follow=True)
        except OpenError:
            target = os.fsdecode(tree.link_target(entry))
            raise OpenError(
                f"{path} is a symlink to {target}, which leads to nothing in the evidence"
            ) from None
    if not stat.S_ISREG(tree.metadata(node).mode):
        what = "a folder" if node in tree.folders else "a special file"
        if stat.S_ISLNK(entry.mode):
            what = f"a symlink to {os.fsdecode(tree.link_target(entry))}, which is {what}"
        raise UsageError(f"{path} is {what}")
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
