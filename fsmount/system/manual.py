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
_FSTAB = r"""
A line in /etc/fstab names the source, the mount point, the type fuse.fsmount and the mount
options above. Write a space in a path as \040.

  /srv/case\0401.aff4  /mnt/case  fuse.fsmount  ro,nofail,browse  0 0

With nofail, a source that does not exist is no failure, and a boot does not wait for the mount.
Give the password of encrypted evidence with password_file. For a URL, add _netdev.

The options of a live mount cannot be changed. Mounting it a second time warns of those that are
not in force, and a remount that asks for a change exits with 32.

exec needs util-linux 2.39 or later, as older versions of mount(8) do not pass it on. With those,
use `fsmount mount -o exec`.
"""
_SERVICE = """
`systemctl start fsmount@NAME` mounts the evidence that /etc/fsmount/NAME.conf describes, and
returns when the mount answers. Put a password in /etc/fsmount/NAME.password, with mode 0600.

  SOURCE="/srv/evidence/disk.aff4"
  OPTIONS=browse,allow_other
  GROUP=forensics
"""
_SERVICE_KEYS = {
    "SOURCE": "The evidence. Only this key is required.",
    "OPTIONS": "Mount options, as for -o. The option guarded is always added.",
    "GROUP": "The group that may pass /mnt/fsmount/NAME, and so with allow_other read the mount. "
    "The default is root.",
    "MOUNTPOINT": "The default is /mnt/fsmount/NAME/evidence. It is made if it does not exist.",
}
_SECTIONS = {
    "ENVIRONMENT": {
        "FSMOUNT_PASSWORD, AFFLIB_PASSPHRASE": "The password, if no password_file is given.",
        "CREDENTIALS_DIRECTORY": "Set by systemd. The credential named password is used.",
        "AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_SESSION_TOKEN": "The keys for s3:// URLs.",
        "AWS_REGION, AWS_ENDPOINT_URL": "The bucket's region, and a server other than Amazon's.",
        "SSL_CERT_FILE": "The authorities that https:// URLs are checked against.",
        "FUSE_LIBRARY_PATH": "The libfuse 3 to load, if not the system's.",
    },
    "FILES": {
        "MOUNTPOINT/.fsmount/": "Not listed. Holds info.json, stats.json, bodyfile, "
        "bodyfile.mactime, records and container/.",
        "/etc/fsmount/NAME.conf": "The settings of fsmount@NAME.service; see SERVICE.",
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
        yield from _paragraphs(inspect.cleandoc(command.help or ""))
        records = (
            parameter.get_help_record(click.Context(command)) for parameter in command.params
        )
        # Since click 8.5.1 an argument has a record too, though it has no help.
        yield from _definitions(record for record in records if record and record[1])
    yield from _section("MOUNT OPTIONS", interface.mount_options)
    yield from _section("MOUNT HELPER", {interface.helper_usage: _HELPER})
    yield from _section("FSTAB", {}, _FSTAB)
    yield from _section("SERVICE", _SERVICE_KEYS, _SERVICE)
    for title, entries in _SECTIONS.items():
        yield from _section(title, entries)
    yield from (".SH SEE ALSO", "mount(8), fstab(5), fusermount3(1), mmls(1), fls(1), mactime(1)")


def _section(title: str, entries: Mapping[str, str], text: str = "") -> Iterator[str]:
    yield f".SH {title}"
    yield from _paragraphs(text)
    yield from _definitions(entries.items())


def _paragraphs(text: str) -> Iterator[str]:
    """One that is indented, or has click's mark, keeps its lines."""
    for paragraph in filter(None, text.strip("\n").split("\n\n")):
        lines = map(_roff, paragraph.removeprefix("\b\n").splitlines())
        yield from (".PP", ".nf", *lines, ".fi") if paragraph[0] in "\b " else (".PP", *lines)


def _definitions(entries: Iterable[tuple[str, str]]) -> Iterator[str]:
    for term, meaning in entries:
        yield from (".TP", rf"\fB{_roff(term)}\fR", _roff(meaning))


def _roff(text: str) -> str:
    escaped = text.replace("\\", r"\e").replace("-", r"\-").replace("'", r"\(aq").replace("`", '"')
    return rf"\&{escaped}"
