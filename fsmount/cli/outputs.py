"""Files that commands write: never over evidence or its secrets, and never half replaced."""

from __future__ import annotations

import errno
import os
import re
import stat
import sys
from collections.abc import Iterable
from contextlib import suppress

from fsmount.cli import console
from fsmount.cli.mount_options import ParsedOptions
from fsmount.errors import UsageError
from fsmount.formats.probe import HEAD_SIZE
from fsmount.mount.table import is_within
from fsmount.opening import looks_like_evidence

# Files of evidence that their content may not give away: later pieces of a set, and sidecars.
_EVIDENCE_NAME = re.compile(
    r"\.(ufdx?|af[f4m]|aff4l?|clbx|raw|dd|img|bek|[0-9]{3}|(e|ex|l|lx|s|a)[0-9]{2})\Z"
    r"|(\.zip\.sha256|_keychain\.plist|\.case\.json)\Z",
    re.IGNORECASE,
)
_KEY = re.compile(rb"-----BEGIN [A-Z ]*PRIVATE KEY-----\r?\n")


class Protected:
    """What no output may overwrite."""

    def __init__(self, parts: Iterable[str], parsed: ParsedOptions) -> None:
        credentials = os.environ.get("CREDENTIALS_DIRECTORY")
        self._in_use = [
            (os.path.realpath(path), what)
            for path, what in (
                *((part, "part of the evidence") for part in (*parts, *parsed.parts)),
                (parsed.password_file, "the password file"),
                (credentials and os.path.join(credentials, "password"), "the password file"),
                (parsed.key_file, "the key file"),
            )
            if path and os.path.exists(path)
        ]

    def why(self, path: str) -> str | None:
        """Why nothing may be written at or in `path`, to follow its name in a message."""
        real = os.path.realpath(path)
        exists = os.path.exists(real)
        for used, what in self._in_use:
            if is_within(real, used) or (exists and os.path.samefile(real, used)):
                return f"is {what}"
        if _is_volume(real) or _is_volume(os.path.dirname(real)):
            return "is in a folder that is evidence"
        return (
            "looks like evidence, and would be lost" if exists and _holds_evidence(real) else None
        )

    def check(self, output: str, is_folder: bool = False) -> None:
        """Before the work, so that hours of it do not end in a refusal."""
        if why := self.why(output):
            raise UsageError(f"{output} {why}. Write somewhere else")
        if is_folder or _is_written_in_place(output):
            return
        real = os.path.realpath(output)
        folder = os.path.dirname(real)
        if not os.path.isdir(folder):
            raise OSError(errno.ENOENT, os.strerror(errno.ENOENT), output)
        if os.path.isdir(real):
            raise OSError(errno.EISDIR, os.strerror(errno.EISDIR), output)
        if not all(os.access(path, os.W_OK) for path in (folder, real) if os.path.exists(path)):
            code = errno.EROFS if os.statvfs(folder).f_flag & os.ST_RDONLY else errno.EACCES
            raise OSError(code, os.strerror(code), output)


def _is_volume(folder: str) -> bool:
    """An AFD, or an AFF4 that is a folder."""
    marks = ("file_000.aff", "information.turtle")
    has_aff, has_turtle = (os.path.isfile(os.path.join(folder, mark)) for mark in marks)
    is_aff4 = has_turtle and os.path.isfile(os.path.join(folder, "container.description"))
    return is_aff4 or (has_aff and folder.lower().endswith(".afd"))


def _holds_evidence(path: str) -> bool:
    status = os.stat(path)
    if not (stat.S_ISREG(status.st_mode) and status.st_size):
        return stat.S_ISBLK(status.st_mode)
    if _EVIDENCE_NAME.search(path):
        return True
    stem, extension = os.path.splitext(path)
    # An AFM names the extension of its raw files, which count on in letters and digits.
    if re.search("[0-9]", extension) and any(os.path.exists(stem + e) for e in (".afm", ".AFM")):
        return True
    try:
        with open(path, "rb") as file:
            head = file.read(HEAD_SIZE)
    except OSError:
        return False
    return looks_like_evidence(head) or bool(_KEY.match(head))


def is_terminal(output: str | None) -> bool:
    return output in (None, "-") and sys.stdout.isatty()


def _is_written_in_place(path: str) -> bool:
    """A device, a pipe, or a file that the shell has opened for us."""
    if re.fullmatch(r"/dev/std(out|err)|/(dev|proc/self)/fd/[0-9]+", os.path.abspath(path)):
        return True
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def write(blocks: Iterable[bytes], output: str | None) -> bool:
    """To the file or to standard output. False if the reader has had enough."""
    if not output or output == "-":
        return console.write_out(blocks)
    if _is_written_in_place(output):
        return console.write_out(blocks, output)
    real = os.path.realpath(output)
    partial = os.path.join(os.path.dirname(real), f".fsmount-{os.urandom(6).hex()}.part")
    try:
        with open(partial, "xb") as file:
            with suppress(OSError):
                os.chmod(file.fileno(), stat.S_IMODE(os.stat(real).st_mode))
            file.writelines(blocks)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, real)
    except BaseException as error:
        with suppress(OSError):
            os.unlink(partial)
        if isinstance(error, OSError) and error.filename in (None, partial):
            error.filename = output
        raise
    return True
