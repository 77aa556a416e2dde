"""Gives an NTFS volume shadow copies, from images of how it was."""

import struct
import uuid
from itertools import pairwise

BLOCK = 16384
HEADER_AT = 0x1E00
_MAGIC = uuid.UUID("3808876b-c176-4e48-b7ae-04046e6cc752").bytes_le
_TICKS_TO_1970 = 116_444_736_000_000_000


def time_of(number):
    """In nanoseconds, for the copies from 1 on."""
    return (1_600_000_000 + 86_400 * number) * 10**9 + 123_456_700


def _block(kind, place, body):
    head = _MAGIC + struct.pack("<IIQQQ", 1, kind, 0, place, 0)
    return (head.ljust(128, b"\0") + body).ljust(BLOCK, b"\0")


class Shadowed:
    """`states` are images of one volume, the live one last, and all are free from `room` on.

    The copies whose numbers are in `elsewhere` have their stores on another volume.
    """

    def __init__(self, states, room, elsewhere=()):
        self.data, self._free = bytearray(states[-1]), room
        self.lists = []  # where each store lists its blocks
        self.catalog = self._put(bytes(BLOCK))
        entries = []
        for number, (state, later) in enumerate(pairwise(states), 1):
            name = uuid.UUID(int=number).bytes
            ticks = time_of(number) // 100 + _TICKS_TO_1970
            entries.append(struct.pack("<QQ16sQQQ", 2, len(state), name, number, 0x40, ticks))
            if number not in elsewhere:
                entries.append(self._store(name, state, later))
        catalog = _block(2, self.catalog, b"".join(each.ljust(128, b"\0") for each in entries))
        self.data[self.catalog : self.catalog + BLOCK] = catalog
        header = _MAGIC + struct.pack("<IIQQQQ", 1, 1, HEADER_AT, HEADER_AT, 0, self.catalog)
        self.data[HEADER_AT : HEADER_AT + 512] = header.ljust(512, b"\0")

    def _put(self, block):
        place, self._free = self._free, self._free + BLOCK
        assert not any(self.data[place : place + BLOCK]), "the file system uses this place"
        self.data[place : place + BLOCK] = block
        return place

    def _store(self, name, state, later):
        changed = [
            struct.pack("<3Q8x", at, at, self._put(state[at : at + BLOCK]))
            for at in range(0, len(state), BLOCK)
            if state[at : at + BLOCK] != later[at : at + BLOCK]
        ]
        bodies = {4: bytes(16) + name + name, 3: b"".join(changed), 5: b"", 6: b""}
        header, blocks, ranges, bitmap = (
            self._put(_block(kind, self._free, body)) for kind, body in bodies.items()
        )
        self.lists.append(blocks)
        return struct.pack("<QQ16s3Q", 3, blocks, name, header, ranges, bitmap)
