"""`mount.fsmount`, which mount(8) runs. Its flags and exit codes are mount's, not ours."""

from __future__ import annotations

import getopt
import os
import sys
from typing import NoReturn

from fsmount.cli import console, mount_options, mounting, remounting
from fsmount.errors import Error, MountError, UsageError
from fsmount.mount.table import mount_at
from fsmount.streams.remote import access, urls
from fsmount.version import __version__

_WRONG_USAGE, _INTERRUPTED, _MOUNT_FAILED = 1, 8, 32
USAGE = "mount.fsmount SOURCE MOUNTPOINT [-sfnv] [-o OPTION,...] [-t TYPE]"
_HELP = f"""\
Usage: {USAGE}

mount(8) runs this for the types fsmount and fuse.fsmount. -f checks the arguments and mounts
nothing; -s passes over unknown options; -v says what is done; -n and -t change nothing.
`fsmount mount --help` lists the options.

Example:
  mount -t fsmount disk.aff4 /mnt/case -o browse
"""


def _mount(argv: list[str]) -> None:
    try:
        pairs, paths = getopt.gnu_getopt(argv, "sfnvrwhVo:t:N:", ["help", "version"])
    except getopt.GetoptError as error:
        raise UsageError(f"{error}. Usage: {USAGE}") from None
    flags = {flag for flag, _ in pairs}
    if flags & {"-h", "--help", "-V", "--version"}:
        console.write_text(_HELP if flags & {"-h", "--help"} else f"fsmount {__version__}\n")
        return
    if len(paths) != 2:
        raise UsageError(f"a source and a mount point are needed. Usage: {USAGE}")
    if "-N" in flags:
        raise UsageError("-N is not supported. Enter the namespace first, with nsenter")
    parsed = mount_options.parse([text for flag, text in pairs if flag == "-o"], "-s" in flags)
    source, point = paths
    mounting.check_paths([source], point)
    mounted = mount_at(os.path.realpath(point))
    is_same = mounted and mounted.is_ours and mounted.source == urls.real(source)
    if mounted and is_same and not mounted.is_stale():
        if "-v" in flags:
            console.say(f"{source} is already mounted on {point}")
        remounting.leave_as_it_is(mounted, parsed)
        return
    if parsed.remount:
        raise MountError(f"{source} is not mounted on {point}, so it cannot be remounted")
    if parsed.nofail and _is_absent(source, parsed.s3_role):
        if "-v" in flags:
            console.say(f"{source} does not exist, and with nofail that is no failure")
        return
    if "-v" in flags:
        console.say(f"{'checking' if '-f' in flags else 'mounting'} {source} on {point}")
    if "-f" in flags:
        for path in [point] if urls.is_url(source) else paths:
            os.stat(path)
        return
    mounting.start([source], point, parsed, foreground=False)


def _is_absent(source: str, s3_role: bool) -> bool:
    if urls.is_url(source):
        return access.is_absent(source, s3_role)
    try:
        os.stat(source)
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return False


def main() -> NoReturn:
    console.prepare()
    try:
        _mount(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except (Error, OSError, MemoryError) as error:
        console.explain(error)
        sys.exit(_WRONG_USAGE if isinstance(error, UsageError) else _MOUNT_FAILED)
    sys.exit(0)


if __name__ == "__main__":
    main()
