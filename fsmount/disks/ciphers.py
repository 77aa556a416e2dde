"""Ciphers for the sectors of a disk, and the stream that reads through one."""

from __future__ import annotations

from array import array
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Protocol

from fsmount.errors import DamageError, moved
from fsmount.limits import KIB
from fsmount.streams.base import Nature, Region, Stream

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.ciphers import CipherContext

_BLOCK = 16
_BATCH = 256 * KIB
# From so many sectors of 512 bytes on, our own XTS is faster than a context for each.
_MANY_SECTORS = 32


class SectorCipher(Protocol):
    sector: int

    def decrypt(self, data: bytes | bytearray, first_sector: int) -> bytes: ...


def _counted(numbers: range) -> bytes:
    return b"".join([number.to_bytes(_BLOCK, "little") for number in numbers])


class Xts:
    def __init__(self, key: bytes, sector: int = 512) -> None:
        from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

        self.sector = sector
        halves = key[: len(key) // 2], key[len(key) // 2 :]
        self._data, self._tweak = (Cipher(algorithms.AES(half), modes.ECB()) for half in halves)
        # The library refuses equal halves, which the keys of APFS keybags have.
        self._has_context = halves[0] != halves[1]
        whole = algorithms.AES(key)
        self._context: Callable[[bytes], CipherContext]
        self._context = lambda tweak: Cipher(whole, modes.XTS(tweak)).decryptor()

    def decrypt(self, data: bytes | bytearray, first_sector: int) -> bytes:
        size = self.sector
        numbers = range(first_sector, first_sector + len(data) // size)
        if self._has_context and (size > 512 or len(numbers) < _MANY_SECTORS):
            return b"".join(
                self._context(number.to_bytes(_BLOCK, "little")).update(data[at : at + size])
                for number, at in zip(numbers, range(0, len(data), size), strict=True)
            )
        return self._side_by_side(data, numbers)

    def _side_by_side(self, data: bytes | bytearray, numbers: range) -> bytes:
        """Takes the first block of every sector as one long number, then the second, and so on."""
        size, step = _BLOCK * len(numbers), self.sector // 8
        tweaks = int.from_bytes(self._tweak.encryptor().update(_counted(numbers)), "little")
        tops = int.from_bytes((bytes(_BLOCK - 1) + b"\x80") * len(numbers), "little")
        words, blocks = array("Q", data), array("Q", bytes(size))
        decrypt = self._data.decryptor().update
        for word in range(0, step, 2):
            blocks[::2], blocks[1::2] = words[word::step], words[word + 1 :: step]
            masked = decrypt((int.from_bytes(blocks, "little") ^ tweaks).to_bytes(size, "little"))
            blocks = array(
                "Q", (int.from_bytes(masked, "little") ^ tweaks).to_bytes(size, "little")
            )
            words[word::step], words[word + 1 :: step] = blocks[::2], blocks[1::2]
            carries = tweaks & tops  # each tweak is doubled, in GF(2^128)
            tweaks = (tweaks ^ carries) << 1 ^ (carries >> 127) * 0x87
        return words.tobytes()


class Cbc:
    """As BitLocker uses it: a sector's first vector is its offset, encrypted."""

    def __init__(self, key: bytes, sector: int) -> None:
        from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

        self.sector = sector
        self._vector = Cipher(algorithms.AES(key), modes.ECB())
        self._data = Cipher(algorithms.AES(key), modes.CBC(bytes(_BLOCK)))

    def decrypt(self, data: bytes | bytearray, first_sector: int) -> bytes:
        size, start = self.sector, first_sector * self.sector
        vectors = self._vector.encryptor().update(_counted(range(start, start + len(data), size)))
        # With its vector put before each sector, they are all one chain.
        chain = [
            vectors[n * _BLOCK : (n + 1) * _BLOCK] + data[n * size : (n + 1) * size]
            for n in range(len(data) // size)
        ]
        plain = self._data.decryptor().update(b"".join(chain))
        return b"".join([plain[at : at + size] for at in range(_BLOCK, len(plain), _BLOCK + size)])


class Decrypted(Stream):
    """A sector that is damaged in part is lost whole."""

    nature = None

    def __init__(self, stored: Stream, cipher: SectorCipher, first_sector: int = 0) -> None:
        self.size = stored.size // cipher.sector * cipher.sector
        self._stored = stored
        self._cipher = cipher
        self._first_sector = first_sector

    def read_into(self, offset: int, buffer: memoryview) -> None:
        size = self._cipher.sector
        while buffer:
            skip = offset % size
            start = offset - skip
            data, failure = bytearray(min(_BATCH, -(-(skip + len(buffer)) // size) * size)), None
            try:
                self._stored.read_into(start, memoryview(data))
            except DamageError as damage:
                failure = moved(damage, damage.start // size * size, -(-damage.end // size) * size)
                data = data[: max(0, failure.start - start)]
            if data:
                plain = self._cipher.decrypt(data, self._first_sector + start // size)
                piece = memoryview(plain)[skip : skip + len(buffer)]
                buffer[: len(piece)] = piece
                offset, buffer = offset + len(piece), buffer[len(piece) :]
            if failure:
                raise failure

    def regions(self, start: int, end: int) -> Iterator[Region]:
        for first, stop, nature in self._stored.regions(start, end):
            yield first, stop, Nature.DATA if nature is Nature.ZERO else nature
