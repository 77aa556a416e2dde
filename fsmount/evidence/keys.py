"""Passwords and private keys, for the formats that encrypt."""

from __future__ import annotations

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from fsmount.errors import PasswordError
from fsmount.limits import MIB
from fsmount.options import Options
from fsmount.text import decode_saved, encode

NEED_KEY = "it is encrypted to a certificate, and no private key was given. Use -o key_file=PEM"
WRONG_PASSWORD = "the password is wrong"
WRONG_KEY = "the private key is wrong: it fits no certificate that this evidence is encrypted to"


def need_password(options: Options, what: str = "it") -> bytes:
    password = options.password()
    if password is None:
        raise PasswordError(
            f"{what} is encrypted, and no password was given. "
            "Use -o password_file=FILE, or set FSMOUNT_PASSWORD"
        )
    return password


def load_private_key(options: Options) -> RSAPrivateKey:
    path = options.key_file or ""
    try:
        with open(path, "rb") as file:
            pem = encode(decode_saved(file.read(MIB)))
    except OSError as error:
        raise PasswordError(f"cannot read the key file {path}: {error.strerror}") from None
    password = need_password(options, f"the key in {path}") if b"ENCRYPTED" in pem else None
    try:
        key = load_pem_private_key(pem, password)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        cause = f"{WRONG_PASSWORD} for the key in" if password else "there is no PEM private key in"
        raise PasswordError(f"{cause} {path}") from None
    if not isinstance(key, RSAPrivateKey):
        raise PasswordError(f"the key in {path} is not an RSA key")
    return key
