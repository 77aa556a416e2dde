"""The manual page, made of the commands' own help so that the two cannot differ."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import click

from fsmount.version import __version__

_HELPER = (
    "mount(8) runs this for the types fsmount and fuse.fsmount. Here -f means "
    "fake, not foreground. It exits with 1 for wrong usage and with 32 if the mount fails."
)
_SECTIONS = {
    "ENVIRONMENT": {
        "FSMOUNT_PASSWORD, AFFLIB_PASSPHRASE": "The password, if no password_file is given.",
        "CREDENTIALS_DIRECTORY": "Set by systemd. The credential named password is used.",
        "FUSE_LIBRARY_PATH": "The libfuse 3 to load, if not the system's.",
    },
    "FILES": {
        "MOUNTPOINT/.fsmount/": "Not listed. Holds info.json, stats.json, bodyfile, "
        "bodyfile.mactime, records and container/.",
        "/etc/fsmount/NAME.conf": "The settings of fsmount@NAME.service.",
        "/usr/local/share/doc/fsmount/examples/": "Such a file, and mount and automount units.",
    },
    "EXIT STATUS": {
        "0": "Done.",
        "1": "The evidence is damaged or failed a check.",
        "2": "Wrong usage.",
        "3": "It cannot be opened or mounted.",
        "4": "verify found no stored hash to check.",
    },
}


class Interface(NamedTuple):
    """The command line, as it describes itself."""

    commands: click.Group
    mount_options: Mapping[str, str]
    helper_usage: str


def manual_page(interface: Interface) -> str:
    return "".join(line + "\n" for line in _lines(interface))


def _lines(interface: Interface) -> Iterator[str]:
    commands = interface.commands
    yield f'.TH FSMOUNT 1 "" "fsmount {__version__}"'
    yield from (".nh", ".ad l", ".SH NAME")
    yield r"fsmount \- mount AFF, AFF4 and Cellebrite CLBX evidence, read-only"
    yield ".SH SYNOPSIS"
    for name, command in commands.commands.items():
        pieces = command.collect_usage_pieces(click.Context(command))
        yield from (f".B fsmount {name}", _roff(" ".join(pieces)), ".br")
    yield ".SH COMMANDS"
    for name, command in commands.commands.items():
        yield f".SS fsmount {name}"
        for paragraph in inspect.cleandoc(command.help or "").split("\n\n"):
            lines = map(_roff, paragraph.removeprefix("\b\n").splitlines())
            yield from (".PP", ".nf", *lines, ".fi") if paragraph[0] == "\b" else (".PP", *lines)
        records = (
            parameter.get_help_record(click.Context(command)) for parameter in command.params
        )
        yield from _definitions(record for record in records if record)
    own = {
        "MOUNT OPTIONS": interface.mount_options,
        "MOUNT HELPER": {interface.helper_usage: _HELPER},
    }
    for title, entries in {**own, **_SECTIONS}.items():
        yield f".SH {title}"
        yield from _definitions(entries.items())
    yield from (".SH SEE ALSO", "mount(8), fusermount3(1), mmls(1), fls(1), mactime(1)")


def _definitions(entries: Iterable[tuple[str, str]]) -> Iterator[str]:
    for term, meaning in entries:
        yield from (".TP", rf"\fB{_roff(term)}\fR", _roff(meaning))


def _roff(text: str) -> str:
    escaped = text.replace("\\", r"\e").replace("-", r"\-").replace("'", r"\(aq").replace("`", '"')
    return rf"\&{escaped}"
