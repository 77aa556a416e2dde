"""From a password to a volume's key."""

from __future__ import annotations

import hashlib
import struct
from collections.abc import Iterator

from fsmount import limits
from fsmount.disks.ciphers import Xts
from fsmount.disks.filesystems.apfs.objects import Blocks
from fsmount.errors import DamageError

# owner, tag, length
_ENTRY = struct.Struct("<16sHH4x")
_ENTRIES_AT = 48
_VOLUME_KEY, _UNLOCK_RECORDS = 2, 3
_MOST_BLOCKS = 64
# The fields of a wrapped key, by their DER tags.
_BODY, _UUID, _FLAGS, _WRAPPED, _ITERATIONS, _SALT = 0xA3, 0x81, 0x82, 0x83, 0x84, 0x85
_FROM_CORE_STORAGE = 0x2  # then its keys have 128 bits
Blob = dict[int, bytes]


class Keys:
    def __init__(self, blocks: Blocks, place: bytes, container: bytes, volume: bytes) -> None:
        """`place` is that of the container's keybag. The last two are UUIDs."""
        own = {
            tag: data for owner, tag, data in _entries(blocks, place, container) if owner == volume
        }
        if not own.keys() >= {_VOLUME_KEY, _UNLOCK_RECORDS}:
            raise DamageError("the container's keybag has no key for it")
        self._volume_key = _blob(own[_VOLUME_KEY])
        records = _entries(blocks, own[_UNLOCK_RECORDS], volume)
        self._users = [_blob(data) for _, tag, data in records if tag == _UNLOCK_RECORDS]

    def unlock(self, password: bytes) -> Xts | None:
        budget = limits.KEY_ITERATIONS.most
        for user in self._users:
            iterations = int.from_bytes(user.get(_ITERATIONS, b""), "big")
            if 0 < iterations <= budget:  # a record for a certificate has none
                budget -= iterations
                derived = hashlib.pbkdf2_hmac("sha256", password, user.get(_SALT, b""), iterations)
                if (outer := _unwrap(user, derived)) and (key := _unwrap(self._volume_key, outer)):
                    tweak = hashlib.sha256(key + self._volume_key.get(_UUID, b"")).digest()
                    return Xts((key + tweak)[:32])
        return None


def _entries(blocks: Blocks, place: bytes, owner: bytes) -> Iterator[tuple[bytes, int, bytes]]:
    first, count = struct.unpack_from("<QQ", place)
    if not 0 < count <= _MOST_BLOCKS:
        raise DamageError("its keybag is not there")
    bag, at = blocks.read(first, Xts(owner * 2), count), _ENTRIES_AT
    for _ in range(struct.unpack_from("<H", bag, 34)[0]):
        uuid, tag, length = _ENTRY.unpack_from(bag, at)
        yield uuid, tag, bag[at + _ENTRY.size :][:length]
        at += _ENTRY.size + length + 15 & ~15


def _der(data: bytes) -> Blob:
    fields, at = {}, 0
    while at + 2 <= len(data):
        tag, length, at = data[at], data[at + 1], at + 2
        if length & 0x80:
            length, at = int.from_bytes(data[at : at + length - 0x80], "big"), at + length - 0x80
        fields[tag] = data[at : at + length]
        at += length
    return fields


def _blob(data: bytes) -> Blob:
    return _der(_der(_der(data).get(0x30, b"")).get(_BODY, b""))


def _unwrap(blob: Blob, key: bytes) -> bytes | None:
    from cryptography.hazmat.primitives.keywrap import InvalidUnwrap, aes_key_unwrap

    size = 16 if int.from_bytes(blob.get(_FLAGS, b"")[:1], "big") & _FROM_CORE_STORAGE else 32
    try:
        return aes_key_unwrap(key[:size], blob.get(_WRAPPED, b"")[: size + 8])
    except (InvalidUnwrap, ValueError):
        return None
