"""The offsets from UTC in an ISO 9660 folder, which the library ignores."""

from __future__ import annotations

import calendar
import struct
from typing import Any

from fsmount.limits import MIB

# length of the record; years since 1900, month, day, hour, minute, second; quarter hours east
_RECORD = struct.Struct("<B17x6Bb")
_SECTOR = 2048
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
