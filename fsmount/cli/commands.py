"""Every command, in the order of the help and the manual."""

from __future__ import annotations

import click

from fsmount.cli import extracting, installing, listing, mounting, reading, timelines, verifying
from fsmount.cli.batch.command import batch

COMMANDS: list[click.Command] = [
    mounting.mount,
    mounting.umount,
    reading.info,
    listing.ls,
    reading.cat,
    extracting.extract,
    timelines.timeline,
    timelines.bodyfile,
    timelines.records,
    verifying.verify,
    batch,
    installing.install,
]
