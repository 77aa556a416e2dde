"""The password of a volume. One that is missing or wrong leaves it locked, and is no error."""

from __future__ import annotations

from fsmount.errors import PasswordError
from fsmount.options import Options

_HOW = "Give its password or recovery key with -o password_file=FILE, or in FSMOUNT_PASSWORD"
WRONG_SECRET = f"the password does not unlock it. {_HOW}"


def need_password(options: Options) -> bytes:
    if not (password := options.password()):
        raise PasswordError(f"no password was given. {_HOW}")
    return password
