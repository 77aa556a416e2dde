"""AES-XTS in units of 512 bytes.

The library's own XTS wants a new context for each unit, and refuses the keys of keybags.
"""

from __future__ import annotations

from collections.abc import Iterator

from fsmount.errors import DamageError, moved
from fsmount.streams.base import Nature, Region, Stream

UNIT = 512
_BLOCK = 16
_BATCH = 256 * UNIT


class Xts:
    def __init__(self, key: bytes) -> None:
        from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

        halves = key[: len(key) // 2], key[len(key) // 2 :]
        self._data, self._tweak = (Cipher(algorithms.AES(half), modes.ECB()) for half in halves)

    def decrypt(self, data: bytes | bytearray, first_unit: int) -> bytes:
        size = len(data)
        tweaks = int.from_bytes(self._tweaks(first_unit, size // UNIT), "little")
        masked = (int.from_bytes(data, "little") ^ tweaks).to_bytes(size, "little")
        plain = self._data.decryptor().update(masked)
        return (int.from_bytes(plain, "little") ^ tweaks).to_bytes(size, "little")

    def _tweaks(self, first_unit: int, count: int) -> bytearray:
        """Each block's is twice the one before, in GF(2^128). All units are doubled at once."""
        numbers = b"".join(
            [n.to_bytes(_BLOCK, "little") for n in range(first_unit, first_unit + count)]
        )
        lanes = int.from_bytes(self._tweak.encryptor().update(numbers), "little")
        tops = int.from_bytes((bytes(_BLOCK - 1) + b"\x80") * count, "little")
        tweaks = bytearray(count * UNIT)
        words, per_unit = memoryview(tweaks).cast("Q"), UNIT // 8
        for word in range(0, per_unit, 2):
            row = memoryview(lanes.to_bytes(len(numbers), "little")).cast("Q")
            words[word::per_unit], words[word + 1 :: per_unit] = row[::2], row[1::2]
            carries = lanes & tops
            lanes = (lanes ^ carries) << 1 ^ (carries >> 127) * 0x87
        return tweaks


class Decrypted(Stream):
    """One extent. Its tweaks count on from `first_unit`, wherever it lies now."""

    nature = None

    def __init__(self, stored: Stream, cipher: Xts, first_unit: int) -> None:
        self.size = stored.size // UNIT * UNIT
        self._stored = stored
        self._cipher = cipher
        self._first_unit = first_unit

    def read_into(self, offset: int, buffer: memoryview) -> None:
        while buffer:
            skip = offset % UNIT
            start = offset - skip
            data, failure = bytearray(min(_BATCH, -(-(skip + len(buffer)) // UNIT) * UNIT)), None
            try:
                self._stored.read_into(start, memoryview(data))
            except DamageError as damage:
                failure = moved(damage, damage.start // UNIT * UNIT, -(-damage.end // UNIT) * UNIT)
                data = data[: max(0, failure.start - start)]
            if data:
                plain = self._cipher.decrypt(data, self._first_unit + start // UNIT)
                piece = memoryview(plain)[skip : skip + len(buffer)]
                buffer[: len(piece)] = piece
                offset, buffer = offset + len(piece), buffer[len(piece) :]
            if failure:
                raise failure

    def regions(self, start: int, end: int) -> Iterator[Region]:
        for first, stop, nature in self._stored.regions(start, end):
            yield first, stop, Nature.DATA if nature is Nature.ZERO else nature
