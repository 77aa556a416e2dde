"""Where only used space is encrypted, bitmaps say which chunks are."""

from __future__ import annotations

import re
import struct
import zlib
from dataclasses import dataclass, field

from fsmount.disks import limits
from fsmount.disks.faults import Sparing
from fsmount.disks.volume import Volume
from fsmount.doubts import Kind
from fsmount.errors import DamageError
from fsmount.limits import KIB, MIB

# Each has its signature, its length, and so many bytes in, its checksum.
# chunk size, the size of a log; the places of the regions' maps follow
_INDEX, _INDEX_CHECKSUM = struct.Struct("<10xH8xII28x"), 36
# the size of its area, the region's start and size, its log, two bitmaps' places, their length
_MAP, _MAP_CHECKSUM = struct.Struct("<12xI4xQQQIII4x"), 56
# its length, how often it was written; the bits follow
_BITMAP, _BITMAP_CHECKSUM = struct.Struct("<12xI4xQ8x"), 32
_AREA_UNIT = 4 * KIB
_MOST_REGIONS = 1024
Range = tuple[int, int]  # start and length


@dataclass
class UsedSpace:
    own_areas: list[Range] = field(default_factory=list)
    known: list[Range] = field(default_factory=list)  # the regions whose maps were read
    plain: list[Range] = field(default_factory=list)
    is_complete: bool = True
    index: bytes = b""


def read_used_space(volume: Volume, places: list[int]) -> UsedSpace:
    found = UsedSpace([(place, _AREA_UNIT) for place in places])

    def lost(why: str) -> None:
        found.is_complete = False
        volume.caution(Kind.MISSING_DATA, f"has lost a map of what BitLocker encrypted: {why}")

    if places:
        index = found.index = _index(volume, places)
        _, chunk, log_size = _INDEX.unpack_from(index)
        count = (len(index) - _INDEX.size) // 8
        if not chunk or chunk % 512 or count > _MOST_REGIONS:
            raise DamageError("its index of what is encrypted is corrupt")
        for place in struct.unpack_from(f"<{count}Q", index, _INDEX.size):
            with Sparing(lost):
                _add_region(found, volume, place, chunk, log_size)
    return found


def _index(volume: Volume, places: list[int]) -> bytes:
    for place in places:
        if head := volume.peek(place, _INDEX.size):
            index = volume.peek(place, _INDEX.unpack(head)[0])
            if _is_sound(index, b"FVE-EOW\0", _INDEX_CHECKSUM):
                return index
    raise volume.damage or DamageError("its index of what is encrypted is damaged")


def _add_region(found: UsedSpace, volume: Volume, place: int, chunk: int, log_size: int) -> None:
    area, start, size, log, *bitmaps, _ = _MAP.unpack(volume.read(place, _MAP.size))
    _checked(volume, place, bitmaps[0], b"FVE-EOWBM\0", _MAP_CHECKSUM)
    found.own_areas += [
        (at, -(-n // _AREA_UNIT) * _AREA_UNIT) for at, n in ((place, area), (log, log_size)) if at
    ]
    # They are written in turn. If one is damaged, the other may be out of date.
    _, bitmap = max(_bitmap(volume, place + at) for at in bitmaps)
    bits = f"{int.from_bytes(bitmap, 'little'):0{8 * len(bitmap)}b}"[::-1]
    for run in re.finditer("0+", bits[: -(-size // chunk)]):
        first = run.start() * chunk
        found.plain.append((start + first, min(run.end() * chunk, size) - first))
    limits.EXTENTS.check(len(found.plain))
    found.known.append((start, size))


def _bitmap(volume: Volume, place: int) -> tuple[int, bytes]:
    length, age = _BITMAP.unpack(volume.read(place, _BITMAP.size))
    return age, _checked(volume, place, length, b"FVE-EOWBR\0", _BITMAP_CHECKSUM)[_BITMAP.size :]


def _checked(volume: Volume, place: int, length: int, magic: bytes, checksum_at: int) -> bytes:
    data = volume.read(place, min(length, MIB))
    if not _is_sound(data, magic, checksum_at):
        raise DamageError("it does not match its checksum")
    return data


def _is_sound(data: bytes, magic: bytes, at: int) -> bool:
    checksum = zlib.crc32(data[:at] + bytes(4) + data[at + 4 :]).to_bytes(4, "little")
    return data.startswith(magic) and data[at : at + 4] == checksum
