"""What the library ignores in ISO 9660: the offsets from UTC, and Rock Ridge."""

from __future__ import annotations

import calendar
import struct
from typing import Any

from fsmount.limits import MIB
from fsmount.streams.base import Stream

# length of the record; years since 1900, month, day, hour, minute, second; quarter hours east
_RECORD = struct.Struct("<B17x6Bb")
_SECTOR = 2048
_SHARING_MARK = b"SP\x07\x01\xbe\xef"
_LONGEST_FOLDER = 64 * MIB


def offsets_in(folder: Any) -> dict[int, set[int]]:
    """For each wall-clock second among the folder's records, its offsets in seconds."""
    size = min(folder.info.meta.size, _LONGEST_FOLDER)
    data = folder.read_random(0, size) if size > 0 else b""
    offsets: dict[int, set[int]] = {}
    position = 0
    while position + _RECORD.size <= len(data):
        length, year, month, *rest, quarters = _RECORD.unpack_from(data, position)
        if length and 1 <= month <= 12:
            offsets.setdefault(calendar.timegm((1900 + year, month, *rest)), set()).add(
                quarters * 900
            )
        position += length or _SECTOR - position % _SECTOR  # records do not cross sectors
    return offsets


def has_rock_ridge(volume: Stream) -> bool:
    """Then the first record of the primary volume's root has a mark after its name."""
    root = int.from_bytes(volume.read(16 * _SECTOR + 158, 4), "little")
    return volume.read(root * _SECTOR + 34, len(_SHARING_MARK)) == _SHARING_MARK
