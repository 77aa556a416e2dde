"""The index file: named values, each with a checksum. It is data, and nothing in it is run."""

from __future__ import annotations

import os
import struct
import sys
import tempfile
from array import array
from contextlib import suppress
from typing import Any, BinaryIO

import msgpack

from fsmount.streams.codecs import crc32

VERSION = 1
_MAGIC = b"FSMOUNT-INDEX\n"
_START = struct.Struct(f"<{len(_MAGIC)}sH")  # with the version
# length of the name, type, length of the value, CRC-32 of all the rest
_SECTION = struct.Struct("<BcQI")
_PACKED, _BYTES, _END = b"m", b"b", b"."
_ARRAYS = (b"I", b"Q")
# An array or a bytearray is stored as it is, and any other value as MessagePack.
Values = dict[str, Any]


class UnusableError(Exception):
    """The message says why an index is rebuilt."""


def pack(value: Any) -> bytes:
    packed: bytes = msgpack.packb(value, unicode_errors="surrogatepass", default=_wide_integer)
    return packed


def unpack(packed: bytes | bytearray) -> Any:
    return msgpack.unpackb(
        packed,
        unicode_errors="surrogatepass",
        strict_map_key=False,
        ext_hook=lambda _, digits: int(digits),
    )


def _wide_integer(value: int) -> Any:
    return msgpack.ExtType(0, b"%d" % value)


def write(path: str, values: Values) -> None:
    """All or nothing, so that two commands can race. Only its owner can read it."""
    folder = os.path.dirname(path)
    os.makedirs(folder, 0o700, exist_ok=True)
    descriptor, unfinished = tempfile.mkstemp(".unfinished", dir=folder)
    try:
        with open(descriptor, "wb") as file:
            file.write(_START.pack(_MAGIC, VERSION))
            for name, value in values.items():
                _write_section(file, name.encode(), *_encoded(value))
            _write_section(file, b"", _END, b"")
        os.replace(unfinished, path)
    except BaseException:
        with suppress(OSError):
            os.unlink(unfinished)
        raise


def _encoded(value: Any) -> tuple[bytes, bytes | bytearray]:
    if isinstance(value, array):
        return value.typecode.encode(), _in_file_order(value[:]).tobytes()
    return (_BYTES, value) if isinstance(value, bytearray) else (_PACKED, pack(value))


def _in_file_order(numbers: array[int]) -> array[int]:
    if sys.byteorder != "little":
        numbers.byteswap()
    return numbers


def _write_section(file: BinaryIO, name: bytes, kind: bytes, data: bytes | bytearray) -> None:
    file.write(_SECTION.pack(len(name), kind, len(data), crc32(data, crc32(kind + name))) + name)
    file.write(data)


def read(path: str) -> Values | None:
    """None if there is no such file. Raises UnusableError."""
    try:
        # Whatever else may have that name must not make us wait, or lead elsewhere.
        with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW), "rb") as file:
            status = os.fstat(file.fileno())
            if status.st_uid not in (os.geteuid(), 0) or status.st_mode & 0o022:
                raise UnusableError("another user can have written it")
            magic, version = _START.unpack(file.read(_START.size))
            if magic != _MAGIC:
                raise UnusableError("it is damaged")
            if version != VERSION:
                raise UnusableError(f"it is in format {version}, not {VERSION}")
            return _read_sections(file, status.st_size)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise UnusableError(f"it cannot be read ({error.strerror})") from None
    except (struct.error, ValueError, TypeError, msgpack.UnpackException):
        raise UnusableError("it is damaged or cut short") from None


def _read_sections(file: Any, size: int) -> Values:
    values: Values = {}
    while True:
        name_length, kind, length, crc = _SECTION.unpack(file.read(_SECTION.size))
        name, data = file.read(name_length), bytearray(min(length, size))
        if file.readinto(data) != length or crc32(data, crc32(kind + name)) != crc:
            raise UnusableError("it is damaged or cut short")
        if kind == _END:
            return values
        if kind in _ARRAYS:
            values[name.decode()] = _in_file_order(array(kind.decode(), data))
        else:
            values[name.decode()] = data if kind == _BYTES else unpack(data)
