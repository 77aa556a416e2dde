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
DESCRIPTOR_MAGIC = b"PK\x07\x08"

# flags, method, time, CRC, packed size, size, name length
LOCAL = struct.Struct("<6xHHIIIIH2x")
# magic, method, name length, extra length
LOCAL_BRIEF = struct.Struct("<4s4xH16xHH")
# system, flags, method, time, CRC, packed size, size, name and extra lengths, attributes, offset
CENTRAL = struct.Struct("<5xB2xHHIIIIHH6xII")
# Only what a scan needs: magic, size, and the lengths of name, extra and comment.
CENTRAL_BRIEF = struct.Struct("<4s20xIHHH")
# time, CRC, name and extra lengths, attributes
CENTRAL_FACTS = struct.Struct("<12xII8xHH6xI4x")
# magic, disk, entries, directory size, directory offset, comment length
END = struct.Struct("<4sH4xHIIH")
# magic, offset of the ZIP64 end record
LOCATOR = struct.Struct("<4s4xQ4x")
# magic, disk, entries, directory size, directory offset
END64 = struct.Struct("<4s12xI12xQQQ")

IN_ZIP64 = 0xFFFFFFFF
STORED, DEFLATED = 0, 8
ENCRYPTED_FLAG, DESCRIPTOR_FLAG = 1, 8
_UNIX = 3
_BLOCK = struct.Struct("<HH")  # the tag and length of an extra field
ZIP64_EXTRA, _TIMES_EXTRA, _OWNER_EXTRA = 0x0001, 0x5455, 0x7875


Facts = tuple[bytes, bytes, int, int, int]  # a member's name, extra, crc, dos_time and attributes


class Member(NamedTuple):
    name: bytes
    flags: int
    method: int
    crc: int
    packed_size: int
    size: int
    offset: int  # of the local header
    mode: int  # 0 if it was not made on Unix
    extra: bytes  # the directory's. In a salvaged archive it may be the local header's
    dos_time: int  # the date is the high half
    attributes: int  # the external ones

    def has_extra(self, tag: int) -> bool:
        return tag in dict(extra_fields(self.extra))

    def access_time(self) -> int:
        """In seconds, or 0."""
        field = dict(extra_fields(self.extra)).get(_TIMES_EXTRA, b"\0")
        if not field or not field[0] & 2:
            return 0
        at = 5 if field[0] & 1 else 1
        return int.from_bytes(field[at : at + 4], "little", signed=True)

    def owner(self) -> tuple[int, int] | None:
        field = dict(extra_fields(self.extra)).get(_OWNER_EXTRA, b"")
        if len(field) < 2 or len(field) < 4 + field[1]:
            return None
        uid, gid = field[2 : 2 + field[1]], field[3 + field[1] :]
        return int.from_bytes(uid[:4], "little"), int.from_bytes(gid[:4], "little")


def parse_member(record: bytes, at: int = 0) -> Member:
    """From a whole central directory record."""
    system, flags, method, time, crc, packed_size, size, name_length, extra_length, bits, offset = (
        CENTRAL.unpack_from(record, at)
    )
    name_start = at + CENTRAL.size
    name_end = name_start + name_length
    name, extra = record[name_start:name_end], record[name_end : name_end + extra_length]
    if IN_ZIP64 in (size, packed_size, offset):
        size, packed_size, offset = _widen([size, packed_size, offset], extra)
    mode = bits >> 16 if system == _UNIX else 0
    fields = (name, flags, method, crc, packed_size, size, offset, mode, extra, time, bits)
    return tuple.__new__(Member, fields)  # half the time of calling the class


def local_length(fixed: bytes | bytearray) -> int:
    """Of a local header, with its name and extra fields."""
    lengths: tuple[int, ...] = LOCAL_BRIEF.unpack_from(fixed)[2:]
    return LOCAL.size + sum(lengths)


def parse_local(header: bytes, offset: int) -> Member:
    """From a local header. Sizes that it leaves to a descriptor are 0."""
    flags, method, time, crc, packed_size, size, name_length = LOCAL.unpack_from(header)
    name, extra = header[LOCAL.size :][:name_length], header[LOCAL.size + name_length :]
    wide = dict(extra_fields(extra)).get(ZIP64_EXTRA, b"")
    # c-aff4 has its sizes only here, with 0 where there should be a pointer to here.
    if len(wide) >= 16 and (IN_ZIP64 in (size, packed_size) or not (size or packed_size)):
        size, packed_size = struct.unpack_from("<QQ", wide)
        if packed_size >> 63:
            size = packed_size = 0
    elif IN_ZIP64 in (size, packed_size):
        size = packed_size = 0
    return Member(name, flags, method, crc, packed_size, size, offset, 0, extra, time, 0)


def may_start_record(data: bytes) -> bool:
    """Whether it starts a member or a directory. It may be short, at the end of an archive."""
    return LOCAL_MAGIC.startswith(data[:4]) or CENTRAL_MAGIC.startswith(data[:4])


def end_length(head: bytes) -> int:
    """Of the record that starts so, if it is one of those that end a directory. Else 0."""
    if head.startswith(END64_MAGIC):
        return 12 + int.from_bytes(head[4:12], "little")
    if head.startswith(END_MAGIC):
        return END.size + int.from_bytes(head[END.size - 2 : END.size], "little")
    return LOCATOR.size if head.startswith(LOCATOR_MAGIC) else 0


def _widen(values: list[int], extra: bytes) -> tuple[int, ...]:
    field = next((data for tag, data in extra_fields(extra) if tag == ZIP64_EXTRA), b"")
    wide = struct.unpack_from(f"<{min(3, len(field) // 8)}Q", field)
    if len(wide) == 3 and all(v in (IN_ZIP64, w) for v, w in zip(values, wide, strict=True)):
        return wide  # some writers give all three, needed or not
    if not wide and values[0] == IN_ZIP64:
        raise DamageError("its ZIP64 sizes are missing")
    # Any other value that is missing stays as it is, and opening the member then fails.
    supply = iter(wide)
    return tuple(next(supply, value) if value == IN_ZIP64 else value for value in values)


def extra_fields(extra: bytes) -> Iterator[tuple[int, bytes]]:
    """Each tag and body."""
    position = 0
    while position + 4 <= len(extra):
        tag, length = _BLOCK.unpack_from(extra, position)
        position += 4
        if tag == ZIP64_EXTRA and not length:
            length = len(extra) - position  # pyaff4 declares 0, and then writes the values
        yield tag, extra[position : position + length]
        position += length


def is_whole_extra(extra: bytes) -> bool:
    """Whether its fields fill it exactly, with no padding that may as well be content."""
    position = 0
    while position + _BLOCK.size <= len(extra):
        tag, length = _BLOCK.unpack_from(extra, position)
        if not tag:
            return False
        if tag == ZIP64_EXTRA and not length:
            return True
        position += _BLOCK.size + length
    return position == len(extra)
