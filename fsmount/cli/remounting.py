"""What is said of options that a live mount lacks. Its options never change."""

from __future__ import annotations

import json
import os
import re
from pathlib import Path

from fsmount.cli import console
from fsmount.cli.mount_options import ParsedOptions, parse
from fsmount.errors import MountError
from fsmount.mount.table import Mount

# What a remount may ask for, besides our own options, that we cannot grant; by its opposite.
_LOOSENINGS = {"ro": "rw", "nosuid": "suid", "nodev": "dev", "noexec": "exec"}
_FOR_READING = ("verify", "browse", "snapshots", "salvage", "format=", "damaged=")


def leave_as_it_is(mounted: Mount, parsed: ParsedOptions) -> None:
    """A second mount succeeds, so that `mount -a` may be run twice. A remount means a change."""
    changes = _not_in_force(mounted, parsed)
    if parsed.remount:
        changes = [*_loosenings(mounted, parsed), *changes]
    named = ",".join(dict.fromkeys(changes))
    if changes and parsed.remount:
        raise MountError(
            f"{mounted.point} is left as it is: a remount cannot set {named}. Unmount it first"
        )
    if changes:
        console.warn([f"{mounted.point} is already mounted, without {named}. Unmount it first"])
    elif parsed.remount:
        console.say(f"{mounted.point} is left as it is, as nothing would change")


def warn_of_unused(target: str, mounted: Mount, parsed: ParsedOptions) -> None:
    """A command that is given a live mount gets what that shows, whatever its own options."""
    unused = _not_in_force(mounted, parsed) if parsed.mount.written else []
    if unused := [option for option in unused if option.startswith(_FOR_READING)]:
        named = ",".join(unused)
        console.warn([f"{target} is mounted without {named}, so that is not used. Give the source"])


def _not_in_force(mounted: Mount, parsed: ParsedOptions) -> list[str]:
    live = [*_options_of_daemon(mounted), "exec", *mounted.options]  # noexec, if there, prevails
    now = parse(live, sloppy=True)
    return [option for option in parsed.mount.written if parse([*live, option], sloppy=True) != now]


def _options_of_daemon(mounted: Mount) -> list[str]:
    """None are known of another user's daemon, or an older one."""
    try:
        return list(json.loads(Path(mounted.point, ".fsmount/stats.json").read_bytes())["options"])
    except (OSError, KeyError, ValueError):
        return []


def _loosenings(mounted: Mount, parsed: ParsedOptions) -> list[str]:
    """mount(8) passes rw even where nobody wrote it, and drops the others where somebody did."""
    asked = _words_given_to_mount() or parsed.ignored
    return [
        loose for flag, loose in _LOOSENINGS.items() if flag in mounted.options and loose in asked
    ]


def _words_given_to_mount() -> set[str]:
    try:
        program, *arguments = Path(f"/proc/{os.getppid()}/cmdline").read_bytes().split(b"\0")
    except OSError:
        return set()
    if os.path.basename(program) != b"mount":
        return set()
    options = (re.sub(r"^(-[a-z]*?o|--options=)", "", os.fsdecode(word)) for word in arguments)
    words = {word for option in options for word in option.split(",")}
    return words | {"rw"} if words & {"-w", "--rw", "--read-write"} else words
