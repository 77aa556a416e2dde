"""Where a password comes from. It is never an argument, and never part of a message."""

from __future__ import annotations

import ctypes
import getpass
import os
import re
import sys

from fsmount.errors import PasswordError
from fsmount.limits import MIB
from fsmount.text import decode_saved, encode, printable

_VARIABLES = (b"FSMOUNT_PASSWORD", b"AFFLIB_PASSPHRASE")
_CREDENTIAL = "password"


def find_password(password_file: str | None, source: str) -> bytes | None:
    if password_file:
        password = _first_line(password_file)
        if not password:
            raise PasswordError(f"there is no password on the first line of {password_file}")
        return password
    if folder := os.environ.get("CREDENTIALS_DIRECTORY"):
        credential = os.path.join(folder, _CREDENTIAL)
        # The unit supplies an empty credential where the administrator has given none.
        if os.path.exists(credential) and (password := _first_line(credential)):
            return password
    for name in _VARIABLES:
        if os.environb.get(name):
            return os.environb[name]
    if sys.stdin and sys.stdin.isatty():
        try:
            return encode(getpass.getpass(f"Password for {printable(source)}: ")) or None
        except EOFError:
            return None
    return None


def wipe_environment() -> None:
    """/proc/PID/environ shows the memory that a process began with, which unsetenv leaves.

    `os.environ` is a copy, so `find_password` still finds them.
    """
    getenv = ctypes.CDLL(None).getenv
    getenv.restype = ctypes.c_void_p
    for name in _VARIABLES:
        while value := getenv(name):  # a name may be there twice
            entry = value - len(name + b"=")
            ctypes.memset(entry, 0, len(ctypes.string_at(entry)))


def _first_line(path: str) -> bytes:
    """Spaces are kept, as they may be part of a password."""
    try:
        with open(path, "rb") as file:
            text = decode_saved(file.read(MIB))
    except OSError as error:
        raise PasswordError(f"cannot read the password file {path}: {error.strerror}") from None
    return encode(re.split("[\r\n]", text, maxsplit=1)[0])
