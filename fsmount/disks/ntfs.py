"""The few NTFS attributes that the library hands over raw, or converts with loss.

Its times cannot be before 1970, which is just what a forged time often is.
"""

from __future__ import annotations

import struct
from dataclasses import dataclass, field
from typing import Any

import pytsk3

from fsmount.tree.metadata import Times

_STANDARD_INFORMATION, _FILE_NAME, DATA, _REPARSE_POINT = 0x10, 0x30, 0x80, 0xC0
# birth, modification, change, access, flags
_STANDARD = struct.Struct("<4QI")
# parent reference, the four times, length of the name
_NAME = struct.Struct("<Q4Q24xBx")
# tag, offset and length of the target
_REPARSE = struct.Struct("<I4xHH4x")
_SYMLINK_TAG, _JUNCTION_TAG = 0xA000000C, 0xA0000003
# With these the data attribute is only a placeholder that reads as zeros.
_PLACEHOLDERS = {
    0x80000017: "Windows has compressed it (WOF); the packed bytes are in :WofCompressedData",
    0x80000013: "Windows has deduplicated it, and its data lies in the chunk store",
}
_READ_ONLY_OR_SYSTEM = 0x1 | 0x4
_TICKS_TO_1970 = 116_444_736_000_000_000
_BAD_CLUSTER_FILE = 8
_ENTRY_BITS = (1 << 48) - 1
_LONGEST_READ = 16 * 1024


@dataclass
class NtfsFile:
    times: Times = (0, 0, 0, 0)
    permissions: int = 0o777
    file_name_times: Times | None = None
    data: tuple[int, int] | None = None  # the unnamed stream's attribute number and size
    streams: list[tuple[bytes, int, int]] = field(default_factory=list)  # name, number, size
    link: bytes | None = None
    junction: bytes | None = None
    unreadable: str | None = None  # why the content cannot be served


def inspect(file: Any, name: bytes, parent: int) -> NtfsFile:
    found = NtfsFile()
    for attribute in file:
        info = attribute.info
        kind = int(info.type)
        if kind == DATA:
            if info.name:
                found.streams.append((info.name, info.id, info.size))
            else:
                found.data = info.id, info.size
        elif kind in (_STANDARD_INFORMATION, _FILE_NAME, _REPARSE_POINT) and info.size:
            raw = file.read_random(0, min(info.size, _LONGEST_READ), kind, info.id)
            if kind == _STANDARD_INFORMATION and len(raw) >= _STANDARD.size:
                *ticks, flags = _STANDARD.unpack_from(raw)
                found.times = _times(ticks)
                found.permissions = 0o555 if flags & _READ_ONLY_OR_SYSTEM else 0o777
            elif kind == _FILE_NAME and len(raw) >= _NAME.size:
                reference, *ticks, length = _NAME.unpack_from(raw)
                own = _utf8(raw[_NAME.size :][: 2 * length])
                if reference & _ENTRY_BITS == parent and own == name:
                    found.file_name_times = _times(ticks)
            elif kind == _REPARSE_POINT and len(raw) >= _REPARSE.size:
                _read_reparse_point(found, raw)
    return found


def freed_record(fs: Any, file: Any) -> Any:
    """A deleted name's own record. The library withholds it, as its sequence has gone up."""
    name = file.info.name
    try:
        record = fs.open_meta(name.meta_addr)
    except OSError:
        return None
    is_free = not record.info.meta.flags & pytsk3.TSK_FS_META_FLAG_ALLOC
    return record if is_free and record.info.meta.seq == name.meta_seq % 0xFFFF + 1 else None


def lists_no_bad_clusters(file: Any) -> bool:
    """Then `$BadClus:$Bad` is one hole as long as the volume, which the library will not read."""
    return file.info.meta.addr == _BAD_CLUSTER_FILE and not any(list(each) for each in file)


def _read_reparse_point(found: NtfsFile, raw: bytes) -> None:
    tag, offset, length = _REPARSE.unpack_from(raw)
    found.unreadable = _PLACEHOLDERS.get(tag)
    if tag in (_SYMLINK_TAG, _JUNCTION_TAG):
        start = _REPARSE.size + offset + (4 if tag == _SYMLINK_TAG else 0)
        target = _utf8(raw[start : start + length]).removeprefix(b"\\??\\")
        if tag == _SYMLINK_TAG:
            found.link = target.replace(b"\\", b"/")
        else:
            found.junction = target


def _times(ticks: list[int]) -> Times:
    birth, modified, changed, accessed = ((t - _TICKS_TO_1970) * 100 if t else 0 for t in ticks)
    return accessed, modified, changed, birth


def _utf8(utf16: bytes) -> bytes:
    return (
        utf16[: len(utf16) // 2 * 2]
        .decode("utf-16-le", "surrogatepass")
        .encode("utf-8", "surrogatepass")
    )
