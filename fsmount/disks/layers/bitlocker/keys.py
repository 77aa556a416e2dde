"""From a secret to the key of the sectors. Each step's key is checked by its MAC."""

from __future__ import annotations

import hashlib
import re
import struct
import uuid
from collections.abc import Iterator
from typing import NamedTuple

from fsmount.disks.layers.bitlocker.metadata import Item, items
from fsmount.disks.secrets import WRONG_SECRET, need_password
from fsmount.errors import DamageError, PasswordError
from fsmount.limits import KIB
from fsmount.options import Options

_PROTECTOR, _SECTOR_KEY = 2, 3  # roles
_KEY, _SALT, _SEALED, _MASTER_KEY, _EXTERNAL_KEY = 1, 3, 5, 8, 9  # kinds
_CLEAR, _STARTUP, _RECOVERY, _PASSWORD = 0x0, 0x200, 0x800, 0x2000
_PROTECTOR_HEADER = struct.Struct("<16s10xH")
_KEY_HEADER = struct.Struct("<IH2xI")  # length, version, cipher
_ROUNDS = 1 << 20
_MOST_TRIED = 32  # each takes about a second
_KEY_FILE_HEADER, _LARGEST_KEY_FILE = 48, 64 * KIB
_RECOVERY_PASSWORD = re.compile(rb"\s*" + rb"[\s-]*".join([rb"([0-9]{6})"] * 8) + rb"\s*")
_OR_KEY = ". A startup key goes in -o key_file=FILE.BEK"


class _Protector(NamedTuple):
    identifier: bytes
    kind: int
    parts: list[Item]

    @classmethod
    def of(cls, data: bytes) -> _Protector:
        identifier, kind = _PROTECTOR_HEADER.unpack_from(data)
        return cls(identifier, kind, list(items(data[_PROTECTOR_HEADER.size :])))

    def all_of(self, kind: int) -> list[bytes]:
        return [part.data for part in self.parts if part.kind == kind]


def sector_key(metadata: list[Item], options: Options) -> bytes:
    """Raises PasswordError if the volume stays locked."""
    protectors = [_Protector.of(item.data) for item in metadata if item.role == _PROTECTOR]
    try:
        master = _master_key(protectors, options)
    except PasswordError as refusal:
        tried = "the key file does not unlock it, and " if options.key_file else ""
        raise PasswordError(f"{tried}{refusal}{_OR_KEY}{_hint(protectors)}") from None
    for item in metadata:
        if item.role == _SECTOR_KEY and (key := _unseal(item.data, master)):
            return key
    raise DamageError("the key of its sectors is damaged")


def _master_key(protectors: list[_Protector], options: Options) -> bytes:
    for protector, key in _attempts(protectors, options):
        for sealed in protector.all_of(_SEALED):
            if master := _unseal(sealed, key):
                return master
    raise PasswordError(WRONG_SECRET)


def _attempts(protectors: list[_Protector], options: Options) -> Iterator[tuple[_Protector, bytes]]:
    """The password comes last, so that nobody is asked for one in vain."""
    for each in protectors:
        if each.kind == _CLEAR:  # a suspended volume
            yield from ((each, key[4:]) for key in each.all_of(_KEY))
    for key in _startup_keys(options.key_file) if options.key_file else ():
        yield from ((each, key) for each in protectors if each.kind == _STARTUP)
    for kind, digest in _digests(need_password(options)):
        salted = [
            (each, salt) for each in protectors if each.kind == kind for salt in each.all_of(_SALT)
        ]
        yield from ((each, _stretched(digest, salt[4:20])) for each, salt in salted[:_MOST_TRIED])


def _startup_keys(path: str) -> list[bytes]:
    """None, if it is some other file: the same option names the key of a container."""
    try:
        with open(path, "rb") as file:
            data = file.read(_LARGEST_KEY_FILE)
    except OSError:
        return []
    external = (item for item in items(data[_KEY_FILE_HEADER:]) if item.kind == _EXTERNAL_KEY)
    return [
        part.data[4:] for item in external for part in items(item.data[24:]) if part.kind == _KEY
    ]


def _digests(password: bytes) -> Iterator[tuple[int, bytes]]:
    if match := _RECOVERY_PASSWORD.fullmatch(password):
        groups = [divmod(int(group), 11) for group in match.groups()]
        if all(word <= 0xFFFF and not rest for word, rest in groups):
            words = struct.pack("<8H", *(word for word, _ in groups))
            yield _RECOVERY, hashlib.sha256(words).digest()
    text = password.decode(errors="replace").encode("utf-16-le")
    yield _PASSWORD, hashlib.sha256(hashlib.sha256(text).digest()).digest()


def _stretched(digest: bytes, salt: bytes) -> bytes:
    key, middle, sha256 = bytes(32), digest + salt, hashlib.sha256
    for count in range(_ROUNDS):
        key = sha256(key + middle + count.to_bytes(8, "little")).digest()
    return key


def _unseal(sealed: bytes, key: bytes) -> bytes | None:
    from cryptography.exceptions import InvalidTag
    from cryptography.hazmat.primitives.ciphers.aead import AESCCM

    nonce, mac, data = sealed[:12], sealed[12:28], sealed[28:]
    try:
        return AESCCM(key).decrypt(nonce, data + mac, None)[_KEY_HEADER.size :]
    except (InvalidTag, ValueError):
        return None


def in_the_clear(key: bytes) -> bytes:
    """The metadata items of a suspended volume whose sectors have that key."""
    from cryptography.hazmat.primitives.ciphers.aead import AESCCM

    nonce, known = bytes(12), bytes(32)

    def item(role: int, kind: int, data: bytes) -> bytes:
        return struct.pack("<4H", 8 + len(data), role, kind, 1) + data

    def sealed(role: int, secret: bytes) -> bytes:
        header = _KEY_HEADER.pack(_KEY_HEADER.size + len(secret), 1, 0)
        data = AESCCM(known).encrypt(nonce, header + secret, None)
        return item(role, _SEALED, nonce + data[-16:] + data[:-16])

    parts = item(0, _KEY, bytes(4) + known) + sealed(0, known)
    protector = _PROTECTOR_HEADER.pack(b"", _CLEAR) + parts
    return item(_PROTECTOR, _MASTER_KEY, protector) + sealed(_SECTOR_KEY, key)


def _hint(protectors: list[_Protector]) -> str:
    """Microsoft accounts and Active Directory file a recovery password under its identifier."""
    named = [
        str(uuid.UUID(bytes_le=each.identifier)).upper()
        for each in protectors
        if each.kind == _RECOVERY
    ]
    if named:
        return f". Its recovery password has the identifier {' or '.join(named)}"
    if not any(each.kind in (_STARTUP, _PASSWORD) for each in protectors):
        return ". But it has only protectors that fsmount cannot use, such as a TPM"
    return ""
