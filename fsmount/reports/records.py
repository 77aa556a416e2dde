"""The timeline as a flow.record stream, for rdump. It is frames of MessagePack."""

from __future__ import annotations

import hashlib
import os
import stat
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any

import msgpack

from fsmount.reports.timeline import Row
from fsmount.text import decode
from fsmount.tree.metadata import NO_PROTECTION_CLASS, STATE_LABELS, UNKNOWN

_MAGIC = b"RECORDSTREAM\n"
_EXTENSION = 14
_RECORD, _DESCRIPTOR, _DATETIME, _VARINT = 1, 2, 16, 17
_POSIX_PATH = 0
_RECORD_VERSION = 1

_TYPE = "filesystem/entry"
_TIMES = ("atime", "mtime", "ctime", "btime")
_FIELDS = (
    # Those of dissect's walkfs, so that queries written for it work.
    ("string", "hostname"),
    ("string", "domain"),
    *(("datetime", name) for name in _TIMES),
    ("varint", "ino"),
    ("path", "path"),
    ("path", "link"),
    ("filesize", "size"),
    ("uint32", "mode"),
    ("uint32", "uid"),
    ("uint32", "gid"),
    ("string", "mimetype"),
    ("boolean", "is_suid"),
    ("string", "type"),
    ("string[]", "attr"),
    ("string[]", "fs_types"),
    # What those cannot hold.
    *(("varint", f"{name}_ns") for name in _TIMES),
    ("varint", "protection_class"),
    ("string", "state"),
    ("varint", "sequence"),
    *(("varint", f"file_name_{name}_ns") for name in _TIMES),
)
_KINDS = {stat.S_IFREG: "file", stat.S_IFDIR: "dir", stat.S_IFLNK: "symlink"}
_EPOCH = datetime(1970, 1, 1)
_RECORDS_PER_BLOCK = 1024


def descriptor_hash(name: str, fields: Iterable[tuple[str, str]]) -> int:
    text = name + "".join(field + kind for kind, field in fields)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4], "big")


def _pack(value: Any) -> bytes:
    packed: bytes = msgpack.packb(value, unicode_errors="surrogateescape")
    return packed


def _frame(value: Any) -> bytes:
    packed = _pack(value)
    return len(packed).to_bytes(4, "big") + packed


def _tagged(kind: int, payload: Any) -> Any:
    return msgpack.ExtType(_EXTENSION, _pack((kind, payload)))


@lru_cache(4096)
def _datetime(nanoseconds: int) -> Any:
    """To the microsecond, which is all that the format holds."""
    try:
        moment = _EPOCH + timedelta(microseconds=nanoseconds // 1000)
    except OverflowError:
        return None
    return _tagged(_DATETIME, (*moment.timetuple()[:6], moment.microsecond))


def _nanoseconds(value: int) -> Any:
    if -(1 << 63) <= value < 1 << 64:
        return value or None
    return _tagged(_VARINT, (value < 0, abs(value).to_bytes((value.bit_length() + 7) // 8, "big")))


def _known(value: int, absent: int = UNKNOWN) -> int | None:
    return None if value == absent else value


def blocks(rows: Iterable[Row], source: str, container_format: str) -> Iterator[bytes]:
    # The time of the source, not of this run, so that the same evidence gives the same bytes.
    try:
        generated = _datetime(os.stat(source).st_mtime_ns)
    except OSError:
        generated = _datetime(0)
    identifier = (_TYPE, descriptor_hash(_TYPE, _FIELDS))
    trailer = (source, None, generated, _RECORD_VERSION)
    frames = [_frame(_MAGIC), _frame(_tagged(_DESCRIPTOR, (_TYPE, _FIELDS)))]
    for row in rows:
        frames.append(
            _frame(_tagged(_RECORD, (identifier, _values(row, container_format) + trailer)))
        )
        if len(frames) >= _RECORDS_PER_BLOCK:
            yield b"".join(frames)
            frames.clear()
    yield b"".join(frames)


def _values(row: Row, container_format: str) -> tuple[Any, ...]:
    entry, times = row.entry, row.entry.times
    file_name_times = (row.ntfs and row.ntfs.file_name_times) or (0, 0, 0, 0)
    link = row.fields.get(b"junction") if row.link is None and row.ntfs else row.link
    return (
        None,
        None,
        *[_datetime(time) if time else None for time in times],
        _known(entry.inode),
        (decode(row.full_path.rstrip(b"/") or b"/"), _POSIX_PATH),
        None if link is None else (decode(link), _POSIX_PATH),
        entry.size if entry.recorded_size == UNKNOWN else entry.recorded_size,
        entry.mode,
        _known(entry.uid),
        _known(entry.gid),
        None,
        bool(entry.mode & stat.S_ISUID),
        _KINDS.get(stat.S_IFMT(entry.mode), "unknown"),
        [f"{decode(name)}={value.hex()}" for name, value in (row.xattrs or {}).items()],
        [(row.file_system or container_format).lower()],
        *map(_nanoseconds, times),
        _known(entry.protection_class, NO_PROTECTION_CLASS),
        STATE_LABELS[entry.state],
        row.ntfs.sequence if row.ntfs else None,
        *map(_nanoseconds, file_name_times),
    )
