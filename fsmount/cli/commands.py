"""Every command, in the order of the help and the manual."""

from __future__ import annotations

import click

from fsmount.cli import installing, mounting, reading, timelines

COMMANDS: list[click.Command] = [
    mounting.mount,
    mounting.umount,
    reading.info,
    timelines.bodyfile,
    timelines.records,
    reading.cat,
    reading.verify,
    installing.install,
]
