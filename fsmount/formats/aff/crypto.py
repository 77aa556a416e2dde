"""One random key encrypts each segment. A passphrase or a certificate wraps that key."""

from __future__ import annotations

import hashlib
import struct

from cryptography.hazmat.primitives.asymmetric.padding import PKCS1v15
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from fsmount.errors import DamageError, OpenError, PasswordError, WrongPasswordError
from fsmount.evidence.keys import (
    NEED_KEY,
    WRONG_KEY,
    WRONG_PASSWORD,
    load_private_key,
    need_password,
)
from fsmount.options import Options
from fsmount.streams.codecs import Buffer

_BLOCK = 16
_KEY_SIZE = 32
_BY_PASSPHRASE = b"affkey_aes256"
_BY_CERTIFICATE = b"affkey_evp"
# version, the file key, sixteen zeros
_PASSPHRASE_KEY = struct.Struct(">I48s")
# version, lengths of the wrapping key and of the file key, IV
_SEALED_KEY = struct.Struct(">III16s")


class SegmentCipher:
    def __init__(self, key: bytes) -> None:
        self._key = key

    def decrypt(self, name: bytes, stored: Buffer) -> Buffer:
        # The stored length's remainder tells how much of the last block is padding.
        whole = len(stored) - len(stored) % _BLOCK
        if 0 < len(stored) < _BLOCK:
            raise DamageError("its encrypted data is cut short")
        iv = name[: _BLOCK - 1].ljust(_BLOCK, b"\0")
        plain = _decrypt(self._key, modes.CBC(iv), memoryview(stored)[:whole])
        return plain if whole == len(stored) else memoryview(plain)[: len(stored) - _BLOCK]


def unlock(keys: dict[bytes, bytes], options: Options) -> SegmentCipher:
    sealed = [data for name, data in keys.items() if name.startswith(_BY_CERTIFICATE)]
    if sealed and options.key_file:
        return SegmentCipher(_unseal(sealed, options))
    if _BY_PASSPHRASE in keys:
        return SegmentCipher(_unwrap(keys[_BY_PASSPHRASE], need_password(options)))
    if sealed:
        raise PasswordError(NEED_KEY)
    raise OpenError("it is encrypted, and the segment that holds its key is missing")


def _unwrap(segment: bytes, password: bytes) -> bytes:
    if len(segment) < _PASSPHRASE_KEY.size or _PASSPHRASE_KEY.unpack_from(segment)[0] != 1:
        raise OpenError("its key segment is damaged or of an unknown version")
    wrapped = _PASSPHRASE_KEY.unpack_from(segment)[1]
    plain = _decrypt(hashlib.sha256(password).digest(), modes.ECB(), wrapped)
    if any(plain[_KEY_SIZE:]):
        raise WrongPasswordError(WRONG_PASSWORD)
    return plain[:_KEY_SIZE]


def _unseal(segments: list[bytes], options: Options) -> bytes:
    private_key = load_private_key(options)
    for segment in segments:
        try:
            _, first, second, iv = _SEALED_KEY.unpack_from(segment)
            body = segment[_SEALED_KEY.size :]
            wrapping_key = private_key.decrypt(body[:first], PKCS1v15())
            plain = _decrypt(wrapping_key, modes.CBC(iv), body[first : first + second])
        except (ValueError, struct.error):
            continue
        # With the wrong key RSA may give noise and no error. The padding block tells.
        if plain[_KEY_SIZE:] == bytes([_BLOCK]) * _BLOCK:
            return plain[:_KEY_SIZE]
    raise PasswordError(WRONG_KEY)


def _decrypt(key: bytes, mode: modes.CBC | modes.ECB, data: Buffer) -> bytes:
    return Cipher(algorithms.AES(key), mode).decryptor().update(data)
