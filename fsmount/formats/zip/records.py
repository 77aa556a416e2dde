"""The records of a ZIP file. All integers are little-endian."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import NamedTuple

from fsmount.errors import DamageError

LOCAL_MAGIC = b"PK\x03\x04"
CENTRAL_MAGIC = b"PK\x01\x02"
END_MAGIC = b"PK\x05\x06"
END64_MAGIC = b"PK\x06\x06"
LOCATOR_MAGIC = b"PK\x06\x07"

# magic, name length, extra length
LOCAL = struct.Struct("<4s22xHH")
# magic, system, flags, method, CRC, packed size, size, three lengths, attributes, offset
CENTRAL = struct.Struct("<4sxB2xHH4xIIIHHH4xII")
# Only what a scan needs: magic, size, and the lengths of name, extra and comment.
CENTRAL_BRIEF = struct.Struct("<4s20xIHHH")
# magic, disk, entries, directory size, directory offset, comment length
END = struct.Struct("<4sH4xHIIH")
# magic, offset of the ZIP64 end record
LOCATOR = struct.Struct("<4s4xQ4x")
# magic, disk, entries, directory size, directory offset
END64 = struct.Struct("<4s12xI12xQQQ")

IN_ZIP64 = 0xFFFFFFFF
STORED, DEFLATED = 0, 8
ENCRYPTED_FLAG = 1
_UNIX = 3
_ZIP64_EXTRA, _TIMES_EXTRA, _OWNER_EXTRA = 0x0001, 0x5455, 0x7875


class Member(NamedTuple):
    name: bytes
    flags: int
    method: int
    crc: int
    packed_size: int
    size: int
    offset: int  # of the local header
    mode: int  # 0 if it was not made on Unix
    extra: bytes

    def has_extra(self, tag: int) -> bool:
        return tag in dict(_extra_fields(self.extra))

    def access_time(self) -> int:
        """In seconds, or 0."""
        field = dict(_extra_fields(self.extra)).get(_TIMES_EXTRA, b"\0")
        if not field or not field[0] & 2:
            return 0
        at = 5 if field[0] & 1 else 1
        return int.from_bytes(field[at : at + 4], "little", signed=True)

    def owner(self) -> tuple[int, int] | None:
        field = dict(_extra_fields(self.extra)).get(_OWNER_EXTRA, b"")
        if len(field) < 2 or len(field) < 4 + field[1]:
            return None
        uid, gid = field[2 : 2 + field[1]], field[3 + field[1] :]
        return int.from_bytes(uid[:4], "little"), int.from_bytes(gid[:4], "little")


def parse_member(record: bytes) -> Member:
    """From a whole central directory record."""
    _, system, flags, method, crc, packed_size, size, name_length, extra_length, _, bits, offset = (
        CENTRAL.unpack_from(record)
    )
    name_end = CENTRAL.size + name_length
    name, extra = record[CENTRAL.size : name_end], record[name_end : name_end + extra_length]
    if IN_ZIP64 in (size, packed_size, offset):
        size, packed_size, offset = _widen([size, packed_size, offset], extra)
    mode = bits >> 16 if system == _UNIX else 0
    return Member(name, flags, method, crc, packed_size, size, offset, mode, extra)


def _widen(values: list[int], extra: bytes) -> tuple[int, ...]:
    field = next((data for tag, data in _extra_fields(extra) if tag == _ZIP64_EXTRA), b"")
    wide = struct.unpack_from(f"<{min(3, len(field) // 8)}Q", field)
    if len(wide) == 3 and all(v in (IN_ZIP64, w) for v, w in zip(values, wide, strict=True)):
        return wide  # some writers give all three, needed or not
    if len(wide) < values.count(IN_ZIP64):
        raise DamageError("its ZIP64 sizes are missing")
    supply = iter(wide)
    return tuple(next(supply) if value == IN_ZIP64 else value for value in values)


def _extra_fields(extra: bytes) -> Iterator[tuple[int, bytes]]:
    position = 0
    while position + 4 <= len(extra):
        tag, length = struct.unpack_from("<HH", extra, position)
        position += 4
        if tag == _ZIP64_EXTRA and not length:
            length = len(extra) - position  # pyaff4 declares 0, and then writes the values
        yield tag, extra[position : position + length]
        position += length
