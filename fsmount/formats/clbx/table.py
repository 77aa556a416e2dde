"""Streams the records of a `metadata.msgpack`, which may be hundreds of megabytes long."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, repeat, starmap, takewhile
from operator import itemgetter
from typing import Any, NamedTuple

import msgpack

from fsmount import limits
from fsmount.doubts import Kind
from fsmount.errors import DamageError
from fsmount.evidence.container import Container
from fsmount.formats.zip.archive import ZipArchive
from fsmount.formats.zip.members import SummingReader
from fsmount.text import decode, encode
from fsmount.tree.metadata import NO_PROTECTION_CLASS, UNKNOWN

_ABSENT_TIME = (1 << 63) - 1
_BATCH = 256
_FAULTS = (DamageError, ValueError, TypeError, msgpack.UnpackException)
_U32, _U64, _I64 = range(1 << 32), range(1 << 64), range(-(1 << 63), 1 << 63)
_ID = range(-(1 << 31), 1 << 32)  # Apple's `nobody` is -2


class _Field(NamedTuple):
    name: bytes
    absent: int
    valid: range


# After the mode, these are in the order of Metadata's fields from `recorded_size` on.
_FIELDS = (
    _Field(b"mode", UNKNOWN, _U32),
    _Field(b"size", UNKNOWN, range(1 << 63)),
    _Field(b"inode", UNKNOWN, _U64),
    _Field(b"uid", UNKNOWN, _ID),
    _Field(b"gid", UNKNOWN, _ID),
    _Field(b"links", UNKNOWN, _U32),
    _Field(b"prot", NO_PROTECTION_CLASS, _I64),
    *(_Field(n, 0, range(-(1 << 63), 1 << 64)) for n in (b"atime", b"mtime", b"ctime", b"btime")),
)
_KNOWN = frozenset({b"xattr", *(field.name for field in _FIELDS)})
_numbers_of = itemgetter(*(field.name for field in _FIELDS))
_xattrs_of, _size_of = itemgetter(b"xattr"), itemgetter(1)
# Packing proves that they are integers, and in range.
_pack_ordinary = struct.Struct("<IqQ4I4q").pack
_ABSENT_TIME_PACKED = struct.pack("<q", _ABSENT_TIME)

Pairs = dict[bytes, bytes]
# The key, the numbers in the order of _FIELDS, the device's attributes, and any odd fields.
Record = tuple[bytes, tuple[int, ...], Pairs | None, Pairs | None]


def records(container: Container, archive: ZipArchive, index: int) -> Iterator[list[Record]]:
    """Every record up to any damage, which is warned of. They come in batches."""
    done = 0
    name = "a metadata.msgpack"
    try:
        name = decode(archive.member(index).name)
        reader = SummingReader(archive, index)
        unpacker = msgpack.Unpacker(
            reader,
            raw=True,  # str and bin alike, and names that are not UTF-8
            strict_map_key=False,
            timestamp=2,
            read_size=limits.MIB,
            max_buffer_size=limits.RECORD_SIZE.most,
            max_array_len=4096,  # arrays are allocated before they are read
        )
        total = unpacker.read_map_header()
        container.progress.begin(f"Reading {name}", total, in_bytes=False)
        while done < total:
            values: list[Any] = []
            wanted = 2 * min(_BATCH, total - done)
            fault: Exception = DamageError("it is cut short")
            try:
                values.extend(islice(unpacker, wanted))
            except _FAULTS as error:
                fault = error
            keys = values[: len(values) & ~1 : 2]
            if set(map(type, keys)) - {bytes}:
                keys = list(takewhile(lambda key: type(key) is bytes, keys))
                fault = DamageError("a path is not a string")
            yield _tidy(keys, values[1 : 2 * len(keys) : 2])
            done += len(keys)
            container.progress.advance(len(keys))
            if 2 * len(keys) < wanted:
                raise fault
        if not reader.is_intact():
            message = f"{name} does not match its CRC-32, so some records are wrong"
            container.doubts.add(Kind.DAMAGED_INDEX, message)
    except msgpack.BufferFull:
        limits.RECORD_SIZE.check(limits.RECORD_SIZE.most + 1)
    except _FAULTS as error:
        why = error if isinstance(error, DamageError) else "it is not MessagePack"
        message = f"{name} is damaged at record {done + 1:,} ({why}); later records are lost"
        container.doubts.add(Kind.DAMAGED_INDEX, message)


def _tidy(keys: list[bytes], records: list[Any]) -> list[Record]:
    # Nearly every record is complete and ordinary, and this test of that is most of the work.
    with suppress(KeyError, TypeError, struct.error):
        numbers, xattrs = list(map(_numbers_of, records)), list(map(_xattrs_of, records))
        if (
            _ABSENT_TIME_PACKED not in b"".join(starmap(_pack_ordinary, numbers))
            and min(map(_size_of, numbers), default=0) >= 0
            and set(map(len, records)) <= {len(_KNOWN)}
            and set(map(type, xattrs)) <= {dict}
        ):
            pairs = [_as_pairs(each) if each else None for each in xattrs]
            return list(zip(keys, numbers, pairs, repeat(None)))
    if len(keys) > 1:
        return [_tidy([key], [record])[0] for key, record in zip(keys, records, strict=True)]
    [key], [record] = keys, records
    return [_tidy_odd(key, record if isinstance(record, dict) else {b"record": record})]


def _tidy_odd(key: bytes, record: dict[Any, Any]) -> Record:
    odd = {name: value for name, value in record.items() if name not in _KNOWN}
    numbers = []
    for name, absent, valid in _FIELDS:
        value = record.get(name)
        if value is not None and (type(value) is not int or value not in valid):
            odd[name], value = value, None
        if value is None or (value == _ABSENT_TIME and absent == 0):
            value = absent
        elif valid is _ID:
            value &= 0xFFFFFFFF
        numbers.append(value)
    xattrs = record.get(b"xattr")
    if xattrs and not isinstance(xattrs, dict):
        odd[b"xattr"], xattrs = xattrs, None
    return key, tuple(numbers), _as_pairs(xattrs) if xattrs else None, _as_pairs(odd)


def _as_pairs(values: dict[Any, Any]) -> Pairs:
    return {_as_bytes(name): _as_bytes(value) for name, value in values.items()}


def _as_bytes(value: Any) -> bytes:
    if isinstance(value, bytes):
        return value
    try:
        return b"" if value is None else encode(repr(value))
    except RecursionError:
        return b"(nested too deeply to show)"
