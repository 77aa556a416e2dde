"""The blocks of an APFS container: objects, B-trees and keybags."""

import hashlib
import operator
import struct

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.keywrap import aes_key_wrap

BLOCK = 4096
PHYSICAL = 0x40000000
OBJECT_MAP = 0xB
_ROOT, _NODE = 0x2, 0x3
_TRAILER = 40


def summed(block):
    """With its Fletcher-64."""
    words = memoryview(bytes(block[8:])).cast("I")
    first, second = sum(words), sum(map(operator.mul, words, range(len(words), 0, -1)))
    low = 0xFFFFFFFF - (first + second) % 0xFFFFFFFF
    return struct.pack("<II", low, 0xFFFFFFFF - (first + low) % 0xFFFFFFFF) + block[8:]


def mend(image, offset):
    """Set right the checksum of the block that holds that byte."""
    start = offset // BLOCK * BLOCK
    image[start : start + BLOCK] = summed(image[start : start + BLOCK])


def encrypt(key, data, first_unit):
    """XTS, a block at a time, as the library refuses the keys of keybags."""
    by_data, by_tweak = (
        Cipher(algorithms.AES(half), modes.ECB()).encryptor().update
        for half in (key[:16], key[16:])
    )
    blocks = []
    for at in range(0, len(data), 16):
        if at % 512 == 0:
            unit = (first_unit + at // 512).to_bytes(16, "little")
            tweak = int.from_bytes(by_tweak(unit), "little")
        masked = (int.from_bytes(data[at : at + 16], "little") ^ tweak).to_bytes(16, "little")
        blocks.append((int.from_bytes(by_data(masked), "little") ^ tweak).to_bytes(16, "little"))
        tweak = tweak << 1 ^ (tweak >> 127) * (1 << 128 | 0x87)
    return b"".join(blocks)


class Blocks:
    def __init__(self, reserved, size=BLOCK):
        self.size = size
        self.data = bytearray(reserved * size)

    @property
    def next(self):
        return len(self.data) // self.size

    def put(self, data, key=None, tweak=None):
        """Returns its block. The tweak is that of its place, unless one is given."""
        number, data = self.next, data + bytes(-len(data) % self.size)
        self.data += encrypt(key, data, (tweak or number) * self.size // 512) if key else data
        return number

    def object(self, identifier, transaction, kind, body, subtype=0):
        head = struct.pack("<8xQQII", identifier, transaction, kind, subtype)
        return summed((head + body).ljust(self.size, b"\0"))

    def put_physical(self, transaction, kind, body, subtype=0):
        return self.put(self.object(self.next, transaction, kind | PHYSICAL, body, subtype))

    def tree(self, records, put, most=1000, fixed=(0, 0)):
        """`put(kind, body)` stores a node and gives its identifier. Returns that of the root."""
        info = struct.pack("<6IQQ", 0x10, self.size, *fixed, 0, 0, len(records), 0)
        level = 0
        while len(groups := self._groups(records, most)) > 1:
            children = [put(_NODE, self._node(group, level, any(fixed))) for group in groups]
            pairs = zip(groups, children, strict=True)
            records, level = [(g[0][0], struct.pack("<Q", child)) for g, child in pairs], level + 1
        return put(_ROOT, self._node(records, level, any(fixed), info))

    def physical_tree(self, transaction, subtype, records, **shape):
        def put(kind, body):
            return self.put_physical(transaction, kind, body, subtype)

        return self.tree(records, put, **shape)

    def _groups(self, records, most):
        groups, room = [], 0
        for key, value in records:
            cost = 8 + len(key) + len(value)
            if cost > room or len(groups[-1]) == most:
                groups.append([])
                room = self.size - 56 - _TRAILER
            groups[-1].append((key, value))
            room -= cost
        return groups

    def _node(self, records, level, is_fixed, trailer=b""):
        table, keys, values = b"", b"", b""
        for key, value in records:
            values = value + values
            if is_fixed:
                table += struct.pack("<HH", len(keys), len(values))
            else:
                table += struct.pack("<4H", len(keys), len(key), len(values), len(value))
            keys += key
        table = table or bytes(8)
        free = self.size - 56 - len(table + keys + values + trailer)
        flags = bool(trailer) | 2 * (not level) | 4 * is_fixed
        spaces = (0, len(table), len(keys), free, 0xFFFF, 0, 0xFFFF, 0)
        head = struct.pack("<HHI8H", flags, level, len(records), *spaces)
        return head + table + keys + bytes(free) + values + trailer

    def object_map(self, transaction, places, most=1000):
        """`places` has the flags and the block for each identifier and transaction."""
        records = [
            (struct.pack("<QQ", *key), struct.pack("<IIQ", flags, self.size, block))
            for key, (flags, block) in sorted(places.items())
        ]
        root = self.physical_tree(transaction, OBJECT_MAP, records, most=most, fixed=(16, 16))
        body = struct.pack("<4IQ", 0, 0, _ROOT | PHYSICAL, _ROOT | PHYSICAL, root)
        return self.put_physical(transaction, OBJECT_MAP, body)

    def keybag(self, kind, owner, entries):
        """Returns its place. Each entry is a UUID, a tag and data."""
        packed = [struct.pack("<16sHH4x", who, tag, len(data)) + data for who, tag, data in entries]
        body = b"".join(entry + bytes(-len(entry) % 16) for entry in packed)
        head = struct.pack("<HHI8x", 2, len(entries), 16 + len(body))
        bag = self.object(0, 1, int.from_bytes(kind, "big"), head + body)
        return struct.pack("<QQ", self.put(bag, owner * 2), 1)


def _der(tag, data):
    return bytes([tag, len(data)] if len(data) < 128 else [tag, 0x81, len(data)]) + data


def wrapped_key(owner, key, by, *more):
    """A key of 16 bytes is one from CoreStorage."""
    flags = bytes([2 * (len(key) == 16)]).ljust(8, b"\0")
    fields = [b"\0", owner, flags, aes_key_wrap(by[: len(key)], key).ljust(40, b"\0"), *more]
    body = _der(0xA3, b"".join(_der(0x80 + tag, data) for tag, data in enumerate(fields)))
    return _der(0x30, _der(0x80, b"\0") + _der(0x81, bytes(32)) + _der(0x82, bytes(8)) + body)


def user_record(password, key):
    user = salt = hashlib.md5(password.encode()).digest()
    derived = hashlib.pbkdf2_hmac("sha256", password.encode(), salt, 1000)
    return user, 3, wrapped_key(user, key, derived, (1000).to_bytes(2, "big"), salt)
