"""Puts BitLocker around a volume. The ciphers are used one sector at a time, as specified."""

import hashlib
import random
import struct
import uuid
import zlib
from functools import cache

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESCCM

AREA = 65536
CIPHERS = {
    "diffuser-128": 0x8000,
    "diffuser-256": 0x8001,
    "cbc-128": 0x8002,
    "cbc-256": 0x8003,
    "xts-128": 0x8004,
    "xts-256": 0x8005,
}
# BitLocker's own areas take so much of a volume, where its file system must keep nothing.
ROOM = 4 * AREA
CHUNK = 16384  # of a volume whose used space only is encrypted
_GUID = uuid.UUID("4967d63b-2e29-4ad8-8399-f6a339e3d001").bytes_le
_GUID_USED_SPACE = uuid.UUID("92a84d3b-dd80-4d0e-9e4e-b1e3284eaed8").bytes_le
_MASTER, _SALT = bytes(range(100, 132)), bytes(range(16))
_MOVED = 8192


def _item(role, kind, data):
    return struct.pack("<4H", 8 + len(data), role, kind, 1) + data


def _key(key, cipher=0x2000):
    return _item(0, 1, struct.pack("<I", cipher) + key)


def _sealed(role, key, by, cipher=0x2003):
    nonce = hashlib.sha1(key + by).digest()[:12]
    data = AESCCM(by).encrypt(nonce, struct.pack("<IHHI", 12 + len(key), 1, 0, cipher) + key, None)
    return _item(role, 5, nonce + data[-16:] + data[:-16])


def identifier(secret):
    return uuid.UUID(bytes=hashlib.md5(repr(secret).encode()).digest())


def _protector(kind, secret, parts):
    return _item(2, 8, identifier(secret).bytes_le + struct.pack("<10xH", kind) + parts)


@cache
def _stretched(digest):
    last = bytes(32)
    for count in range(1 << 20):
        last = hashlib.sha256(last + digest + _SALT + struct.pack("<Q", count)).digest()
    return last


def _with_salt(kind, secret, digest):
    salt = _item(0, 3, struct.pack("<I", 0x1000) + _SALT + _sealed(0, bytes(16), _MASTER))
    return _protector(kind, secret, salt + _sealed(0, _MASTER, _stretched(digest)))


def password(text):
    once = hashlib.sha256(text.encode("utf-16-le")).digest()
    return _with_salt(0x2000, text, hashlib.sha256(once).digest())


def recovery_password(text):
    words = struct.pack("<8H", *(int(group) // 11 for group in text.split("-")))
    return _with_salt(0x800, text, hashlib.sha256(words).digest())


def startup_key(key):
    return _protector(0x200, key, _sealed(0, _MASTER, key))


def clear_key():
    key = bytes(range(32))
    return _protector(0, key, _key(key) + _sealed(0, _MASTER, key))


def tpm():
    return _protector(0x100, "tpm", _item(0, 6, bytes(64)))


def _dataset(items, cipher, name=bytes(16)):
    size = 48 + len(items)
    return struct.pack("<4I16sIH10x", size, 1, 48, size, name, 1, cipher) + items


def key_file(key):
    name = identifier(key).bytes_le
    return _dataset(_item(6, 9, name + bytes(8) + _key(key)), 0, name)


def _ecb(key, number):
    return (
        Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(number.to_bytes(16, "little"))
    )


def _diffused(sector, tweak_key, offset):
    mask = (_ecb(tweak_key, offset) + _ecb(tweak_key, offset | 1 << 127)) * (len(sector) // 32)
    count = len(sector) // 4
    words = list(struct.unpack(f"<{count}I", bytes(map(int.__xor__, sector, mask))))
    for cycles, near, far, turns in ((5, -2, -5, (9, 0, 13, 0)), (3, 2, 5, (0, 10, 0, 25))):
        for at in list(range(count))[::-1] * cycles:
            word, turn = words[(at + far) % count], turns[at % 4]
            mixed = words[(at + near) % count] ^ (word << turn | word >> 32 - turn)
            words[at] = words[at] - mixed & 0xFFFFFFFF
    return struct.pack(f"<{count}I", *words)


def _summed(data, at):
    return data[:at] + struct.pack("<I", zlib.crc32(data)) + data[at + 4 :]


class BitLocker:
    """`stored` is the encrypted volume, and `clear` what unlocking it must give.

    `layout` is "7" (and later), "to-go" or "vista". If `is_used` is given, it says of each
    chunk's offset whether that is encrypted. `decrypted` leaves only the layout.
    """

    def __init__(
        self,
        volume,
        protectors=None,
        cipher="xts-128",
        layout="7",
        sector=512,
        encrypted_size=None,
        is_used=None,
        decrypted=False,
    ):
        self._cipher, self._sector, self._layout = cipher, sector, layout
        bits = int(cipher[-3:])
        length = {"dif": 64, "cbc": bits // 8, "xts": bits // 4}[cipher[:3]]
        self._key = random.Random(7).randbytes(length)
        size, is_vista = len(volume), layout == "vista"
        first = size - ROOM - AREA
        self.places = [first + number * AREA for number in range(3)]
        self.moved_to, self.maps = first + 3 * AREA, first + 3 * AREA + 2 * _MOVED
        own = dict.fromkeys(self.places, AREA // 4 if is_vista else AREA)
        own |= {} if is_vista else {self.moved_to: _MOVED}
        maps = self._used_space(size, is_used) if is_used else {}
        own |= {place: len(data) for place, data in maps.items()}
        self.clear = bytearray(volume)
        for place, length in own.items():
            assert not any(volume[place : place + length]), "the file system uses this place"
        self.stored = bytearray(volume)
        if not is_vista:
            self.stored[self.moved_to : self.moved_to + _MOVED] = volume[:_MOVED]
        end = 0 if decrypted else encrypted_size or size
        for at in range(_MOVED, end, sector):
            if not is_used or is_used(at // CHUNK * CHUNK):
                self.stored[at : at + sector] = self._encrypt(self.stored[at : at + sector], at)
        items = b"".join(protectors or [clear_key()])
        metadata = self._metadata(volume, b"" if decrypted else items, end)
        boot = self._boot(volume, list(maps)[:2])
        for place, data in {0: boot, **dict.fromkeys(self.places, metadata), **maps}.items():
            self.stored[place : place + len(data)] = data

    def _encrypt(self, data, offset):
        key = self._key
        if self._cipher.startswith("xts"):
            mode = modes.XTS((offset // self._sector).to_bytes(16, "little"))
        else:
            if self._cipher.startswith("diffuser"):
                length = int(self._cipher[-3:]) // 8
                key, data = key[:length], _diffused(data, key[32:][:length], offset)
            mode = modes.CBC(_ecb(key, offset))
        return Cipher(algorithms.AES(key), mode).encryptor().update(bytes(data))

    def _metadata(self, volume, protectors, end):
        cipher = CIPHERS[self._cipher] if protectors else 0
        items = protectors and protectors + _sealed(3, self._key, _MASTER, cipher)
        state = 1 if not end else 4 if end == len(volume) else 5
        if self._layout == "vista":
            data = _dataset(items, cipher)
            fields = (64 + len(data), 1, state, state, 0, 0, *self.places, volume[56:64])
        else:
            items += _item(15, 15, struct.pack("<QQ", self.moved_to, _MOVED))
            data = _dataset(items, cipher)
            data += bytes(-len(data) % 16)
            moved = (_MOVED // self._sector, *self.places, struct.pack("<Q", self.moved_to))
            fields = (4 + len(data) // 16, 2, state, state, end, *moved)
        block = b"-FVE-FS-" + struct.pack("<4HQ4xI3Q8s", *fields[:-1], bytes(fields[-1])) + data
        return block + struct.pack("<HHI", 8, 1, zlib.crc32(block))

    def _boot(self, volume, indexes):
        if self._layout == "vista":
            cluster = struct.pack("<Q", self.places[0] // (volume[13] * self._sector))
            return volume[:3] + b"-FVE-FS-" + volume[11:56] + cluster + volume[64:512]
        is_to_go = self._layout == "to-go"
        boot = bytearray(_MOVED)
        count = len(volume) // self._sector * is_to_go
        name = b"MSWIN4.1" if is_to_go else b"-FVE-FS-"
        fields = (b"\xeb\x58\x90", name, self._sector, 8, 32, 2, 0xF8, count, 16, 2, b"FAT32   ")
        struct.pack_into("<3s8sHBHB4xB10xII4xI34x8s", boot, 0, *fields)
        places = (_GUID_USED_SPACE if indexes else _GUID, *self.places, *(indexes or (0, 0)))
        struct.pack_into("<16s5Q", boot, 424 if is_to_go else 160, *places)
        boot[510:512] = b"\x55\xaa"
        return boot

    def _used_space(self, size, is_used):
        """Two indexes, then the maps of two regions. The older of each map's bitmaps is empty."""
        places = [self.maps + 4096 * number for number in range(4)]
        half = size // 2 // CHUNK * CHUNK
        fields = (56, 72, 512, 512, CHUNK, 0, 0, 2, 0, *places)
        index = _summed(b"FVE-EOW\0" + struct.pack("<HH7I4Q", *fields), 36)
        found = [index, index]
        for number, (start, end) in enumerate([(0, half), (half, size)]):
            fields = (60, 1536, number, start, end - start, 0, 512, 1024, 512, 0)
            head = b"FVE-EOWBM\0" + struct.pack("<HII3Q4I", *fields)
            chunks = range(start, end, CHUNK)
            bits = sum(bool(is_used(at)) << place for place, at in enumerate(chunks))
            bitmaps = [
                b"FVE-EOWBR\0"
                + struct.pack("<HIIQ8x", 36, 512, len(chunks), age)
                + value.to_bytes(476, "little")
                for age, value in [(7, 0), (8, bits)][:: 1 - 2 * number]
            ]
            found.append(
                _summed(head.ljust(512, b"\0"), 56) + b"".join(_summed(b, 32) for b in bitmaps)
            )
        return {place: data.ljust(4096, b"\0") for place, data in zip(places, found, strict=True)}
