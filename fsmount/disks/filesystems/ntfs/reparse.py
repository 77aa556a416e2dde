"""Reparse points: links, and files whose content is not simply in their data attribute."""

from __future__ import annotations

import stat
import struct
from typing import NamedTuple

from fsmount.disks.filesystems.base import utf8
from fsmount.disks.filesystems.ntfs.data import WOF_METHODS

_SYMLINK, _JUNCTION, _WSL_SYMLINK, _WOF = 0xA000000C, 0xA0000003, 0xA000001D, 0x80000017
_WSL_KINDS = {
    0x80000023: stat.S_IFSOCK,
    0x80000024: stat.S_IFIFO,
    0x80000025: stat.S_IFCHR,
    0x80000026: stat.S_IFBLK,
}
_CLOUD, _CLOUD_VARIANTS = 0x9000001A, 0xF000
_IN_CLOUD = "its content is kept in the cloud"
_IN_WIM = "its content is kept in a WIM file"
ELSEWHERE = "its content is kept in other storage"
_KEEPERS = {
    0x80000013: "Windows has deduplicated it, and its data lies in the chunk store",
    0x80000007: "Windows has deduplicated it, and its data lies in the common store",
    0x80000008: _IN_WIM,
    **dict.fromkeys((_CLOUD, 0x80000015, 0x8000001E, 0x80000021), _IN_CLOUD),
}
_BY_FILE = 2  # the WOF provider that compresses. The other one points into a WIM


class Reparse(NamedTuple):
    link: bytes | None = None
    junction: bytes | None = None
    kind: int = 0
    elsewhere: str | None = None  # then its holes are not zeros
    wof_method: int | None = None


NONE = Reparse()


def parse(value: bytes) -> Reparse:
    (tag,) = struct.unpack_from("<I", value)
    if tag in (_SYMLINK, _JUNCTION):
        offset, length = struct.unpack_from("<HH", value, 8)
        start = offset + (20 if tag == _SYMLINK else 16)
        target = utf8(value[start : start + length]).removeprefix(b"\\??\\")
        if tag == _JUNCTION:
            return Reparse(junction=target)
        return Reparse(link=target.replace(b"\\", b"/") or None)
    if tag == _WSL_SYMLINK:
        (length,) = struct.unpack_from("<H", value, 4)
        # Its first version keeps the target as the file's content.
        return Reparse(link=value[12 : 8 + length] or None, kind=stat.S_IFLNK)
    if tag == _WOF:
        provider, method = struct.unpack_from("<I4xI", value.ljust(24, b"\xff"), 12)
        if provider != _BY_FILE:
            return Reparse(elsewhere=_IN_WIM)
        if method not in WOF_METHODS:
            return Reparse(
                elsewhere=f"Windows has compressed it by a method ({method}) unknown to us"
            )
        return Reparse(wof_method=method)
    if tag in _WSL_KINDS:
        return Reparse(kind=_WSL_KINDS[tag])
    unknown = f"its content is kept by the program that its reparse tag {tag:#x} stands for"
    return Reparse(elsewhere=_KEEPERS.get(tag & ~_CLOUD_VARIANTS, unknown))
