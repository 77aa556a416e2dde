"""A record of the master file table, and the attributes in it."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import NamedTuple

from fsmount.disks.filesystems.base import utf8
from fsmount.errors import DamageError
from fsmount.tree.metadata import Times

STANDARD, LIST, FILE_NAME, DATA = 0x10, 0x20, 0x30, 0x80
INDEX_ROOT, INDEX_BLOCKS, REPARSE = 0x90, 0xA0, 0xC0
IN_USE, IS_FOLDER = 0x1, 0x2
NUMBER_BITS = (1 << 48) - 1  # of a reference; above them is the sequence number
DOS_NAME = 2
# sequence number, links, the first attribute, flags, the reference of the base record
_RECORD = struct.Struct("<16xHHHH8xQ")
# type, length, whether it lies outside; its name's length and offset, flags, number.
# If it lies inside: the value's length and offset
_ATTRIBUTE = struct.Struct("<IIBBHHHIH")
# first cluster, the runs' offset, log2 of the compression unit, size, valid length
_OUTSIDE = struct.Struct("<16xQ8xHB13xQQ")
# parent reference; times of birth, modification, change and access; flags, length, namespace
NAME = struct.Struct("<Q4Q16xI4xBB")
_END = b"\xff\xff\xff\xff"
_STRIDE = 512
_TICKS_TO_1970 = 116_444_736_000_000_000
_new = tuple.__new__  # at half the cost of calling the class


class Attribute(NamedTuple):
    """Or one piece of it, if its runs do not fit one record."""

    kind: int
    name: bytes
    number: int
    flags: int
    size: int
    value: bytes | None  # None if it lies outside the record, and the rest says where
    first: int
    runs: bytes
    valid: int
    unit_shift: int
    allocated: int  # of one that is sparse


class Record(NamedTuple):
    number: int
    sequence: int
    links: int
    flags: int
    base: int
    attributes: list[Attribute]


def mended(raw: bytes, magic: bytes) -> bytes:
    """The end of each sector was swapped for a count of writes, which shows a torn one."""
    if not raw.startswith(magic):
        raise DamageError(f"its {magic.decode()} record is wiped or corrupt")
    at, count = struct.unpack_from("<HH", raw, 4)
    if count < 2 or len(raw) % (count - 1):
        raise DamageError(f"its {magic.decode()} record is corrupt")
    mark, stride = raw[at : at + 2], len(raw) // (count - 1)
    if stride < _STRIDE and count > 2:
        raise DamageError(f"its {magic.decode()} record is torn")
    pieces: list[bytes] = []
    for end in range(stride, len(raw) + 1, stride):
        at += 2
        if raw[end - 2 : end] != mark:
            raise DamageError(f"its {magic.decode()} record is torn")
        pieces += raw[end - stride : end - 2], raw[at : at + 2]
    return b"".join(pieces)


def parse(number: int, raw: bytes) -> Record:
    raw = mended(raw, b"FILE")
    sequence, links, at, flags, base = _RECORD.unpack_from(raw)
    found = []
    while not raw.startswith(_END, at):
        kind, length, is_outside, letters, name_at, bits, own, size, start = _ATTRIBUTE.unpack_from(
            raw, at
        )
        body = raw[at : at + length]
        if not 24 <= length == len(body) or (not is_outside and start + size > length):
            raise DamageError("its FILE record is corrupt")
        name = utf8(body[name_at : name_at + 2 * letters]) if letters else b""
        if is_outside:
            first, runs_at, shift, size, valid = _OUTSIDE.unpack_from(body)
            allocated = int.from_bytes(body[_OUTSIDE.size : runs_at][:8], "little")
            runs = body[runs_at:]
            fields: tuple[object, ...] = (
                kind, name, own, bits, size, None, first, runs, valid, shift, allocated
            )  # fmt: skip
        else:
            fields = kind, name, own, bits, size, body[start : start + size], 0, b"", 0, 0, 0
        found.append(_new(Attribute, fields))
        at += length
    return _new(Record, (number, sequence, links, flags, base, found))


def runs_of(piece: Attribute) -> Iterator[tuple[int, int, int | None]]:
    """The first cluster in the attribute, the count, and the first on the volume or None."""
    data, at, first, place = piece.runs, 0, piece.first, 0
    while at < len(data) and data[at]:
        middle = at + 1 + (data[at] & 15)
        end = middle + (data[at] >> 4)
        count = int.from_bytes(data[at + 1 : middle], "little")
        if not count or end > len(data):
            raise DamageError("its list of runs is corrupt")
        place += int.from_bytes(data[middle:end], "little", signed=True)
        yield first, count, place if end > middle else None
        at, first = end, first + count


def times_of(born: int, modified: int, changed: int, accessed: int) -> Times:
    return (
        accessed and (accessed - _TICKS_TO_1970) * 100,
        modified and (modified - _TICKS_TO_1970) * 100,
        changed and (changed - _TICKS_TO_1970) * 100,
        born and (born - _TICKS_TO_1970) * 100,
    )


class FileName(NamedTuple):
    parent: int  # a reference
    name: bytes
    namespace: int
    flags: int
    ticks: list[int]

    @classmethod
    def at(cls, data: bytes, offset: int = 0) -> FileName:
        parent, *ticks, flags, letters, namespace = NAME.unpack_from(data, offset)
        start = offset + NAME.size
        if start + 2 * letters > len(data):
            raise DamageError("a name in it is cut short")
        name = utf8(data[start : start + 2 * letters])
        return _new(cls, (parent, name, namespace, flags, ticks))
