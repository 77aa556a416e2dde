"""An encrypted container: one AES-XTS stream that holds a whole inner AFF4 volume."""

from __future__ import annotations

import hashlib

from cryptography.hazmat.primitives import hashes, keywrap
from cryptography.hazmat.primitives.asymmetric import padding
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from fsmount import limits
from fsmount.errors import DamageError, OpenError, PasswordError, WrongPasswordError
from fsmount.evidence.container import Container
from fsmount.evidence.keys import (
    NEED_KEY,
    WRONG_KEY,
    WRONG_PASSWORD,
    load_private_key,
    need_password,
)
from fsmount.formats.aff4.bevies import ImageStream
from fsmount.formats.aff4.graph import Subject
from fsmount.formats.aff4.volumeset import VolumeSet
from fsmount.options import Options

_KEY_SIZES = (32, 64)
_AES_BLOCK = 16


class DecryptedStream(ImageStream):
    is_encrypted = True

    def __init__(self, container: Container, volumes: VolumeSet, subject: Subject) -> None:
        super().__init__(container, volumes, subject)
        limits.CIPHER_UNIT.check(self.chunk_size)
        bags = [volumes.graph[uri] for uri in subject.values("keyBag")]
        key = _unlock(bags, container.options)
        if len(key) not in _KEY_SIZES or key[: len(key) // 2] == key[len(key) // 2 :]:
            raise OpenError("its key bag holds no AES-XTS key")
        self._aes = algorithms.AES(key)

    def decode(self, index: int, stored: memoryview, out: memoryview) -> None:
        if not max(_AES_BLOCK, self.owed(index)) <= len(stored) <= len(out):
            raise DamageError("it has the wrong length")
        tweak = modes.XTS(index.to_bytes(_AES_BLOCK, "little"))
        out[: len(stored)] = Cipher(self._aes, tweak).decryptor().update(stored)


def _unlock(bags: list[Subject], options: Options) -> bytes:
    by_password = [bag for bag in bags if "PasswordWrappedKeyBag" in bag.type_names]
    by_certificate = [bag for bag in bags if "PublicKeyEncryptedKeyBag" in bag.type_names]
    if by_certificate and options.key_file:
        return _unseal(by_certificate, options)
    if by_password:
        return _unwrap(by_password, options)
    if by_certificate:
        raise PasswordError(NEED_KEY)
    raise OpenError("it is encrypted, and has no key bag that fsmount knows")


def _unwrap(bags: list[Subject], options: Options) -> bytes:
    limits.KEY_ITERATIONS.check(sum(bag.number("iterations") or 0 for bag in bags))
    password = need_password(options)
    for bag in bags:
        iterations, size = bag.number("iterations"), bag.number("keySizeInBytes")
        if not iterations or size not in (16, 24, 32):
            raise OpenError("its key bag is damaged: the count or the key size is wrong")
        wrapping_key = hashlib.pbkdf2_hmac("sha256", password, _hex(bag, "salt"), iterations, size)
        try:
            return keywrap.aes_key_unwrap(wrapping_key, _hex(bag, "wrappedKey"))
        except keywrap.InvalidUnwrap:
            continue
    raise WrongPasswordError(WRONG_PASSWORD)


def _unseal(bags: list[Subject], options: Options) -> bytes:
    private_key = load_private_key(options)
    scheme = padding.OAEP(padding.MGF1(hashes.SHA1()), hashes.SHA256(), None)
    for bag in bags:
        try:
            return private_key.decrypt(_hex(bag, "wrappedKey"), scheme)
        except ValueError:
            continue
    raise PasswordError(WRONG_KEY)


def _hex(bag: Subject, name: str) -> bytes:
    try:
        return bytes.fromhex(bag.first(name) or "absent")
    except ValueError:
        raise OpenError(f"its key bag is damaged: the {name} is missing or not hex") from None
