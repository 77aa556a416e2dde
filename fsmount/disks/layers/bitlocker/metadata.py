"""BitLocker's boot sector, and the best of the three copies of its metadata."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from fsmount.disks.volume import Volume
from fsmount.doubts import Kind
from fsmount.errors import DamageError
from fsmount.limits import KIB

MAGIC = b"-FVE-FS-"
_GUID = bytes.fromhex("3bd66749292ed84a8399f6a339e3d001")
_GUID_USED_SPACE = bytes.fromhex("3b4da89280dd0e4d9e4eb1e3284eaed8")
_GUID_AT, _GUID_AT_TO_GO = 160, 424  # the places of the metadata follow it
# sector size, sectors in a cluster, three counts of sectors, Vista's cluster of the metadata
_BOOT = struct.Struct("<11xHB5xH11xI4xQ8xQ")
# length, version, state, encrypted size, size in conversion, moved sectors, places, where those
# sectors are (on Vista: the cluster of $MFTMirr); the length of the rest, and its cipher
_HEADER = struct.Struct("<8xHHH2xQII24sQI32xH10x")
_ENTRIES_COUNT_FROM = 64
_CHECKSUM = struct.Struct("<4xI")
_VISTA = 1
_AREA, _AREA_VISTA = 64 * KIB, 16 * KIB
_DECRYPTED = 1
_MOVED_SECTORS = 0xF
# By cipher: CBC with the diffuser, CBC and XTS, each of 128 and of 256 bits.
KEY_LENGTHS = {0x8000: 64, 0x8001: 64, 0x8002: 16, 0x8003: 32, 0x8004: 32, 0x8005: 64}
_SECTOR_SIZES = (512, 1024, 2048, 4096)


class Item(NamedTuple):
    role: int
    kind: int
    data: bytes


def items(data: bytes) -> Iterator[Item]:
    at = 0
    while at + 8 <= len(data):
        length, role, kind = struct.unpack_from("<3H", data, at)
        if length < 8:
            return
        yield Item(role, kind, data[at + 8 : at + length])
        at += length


class Metadata(NamedTuple):
    boot: bytes
    copy: bytes
    sector: int
    stated_size: int  # or 0
    cipher: int  # 0 once it has been decrypted
    encrypted_size: int  # or 0 for all of it
    in_conversion: int  # the bytes after those
    own_areas: list[tuple[int, int]]
    moved: tuple[int, int]  # where its first bytes are, and how many
    vista_boot_sector: bytes | None  # as it was
    used_space_maps: list[int]
    items: list[Item]


def is_here(volume: Volume) -> bool:
    boot = volume.peek(0, 512)
    return boot.startswith(MAGIC, 3) or boot.startswith((_GUID, _GUID_USED_SPACE), _GUID_AT_TO_GO)


def read_metadata(volume: Volume) -> Metadata:
    boot = volume.read(0, 512)
    sector, per_cluster, few, more, most, cluster = _BOOT.unpack_from(boot)
    places, maps = [cluster * per_cluster * sector], []
    for at in (_GUID_AT_TO_GO, _GUID_AT):
        if boot.startswith((_GUID, _GUID_USED_SPACE), at):
            *places, first_map, second_map = struct.unpack_from("<5Q", boot, at + 16)
            maps = [first_map, second_map] if boot.startswith(_GUID_USED_SPACE, at) else []
    copy = _best_copy(volume, places)
    _, version, state, encrypted, converting, count, listed, moved_to, length, cipher = (
        _HEADER.unpack_from(copy)
    )
    found = list(items(copy[_HEADER.size : _ENTRIES_COUNT_FROM + length]))
    sizes = (
        struct.unpack_from("<8xQ", each.data)[0] for each in found if each.role == _MOVED_SECTORS
    )
    moved = next(sizes, 0) or count * sector
    sector = sector or moved // max(1, count)  # around exFAT, the boot sector does not say
    if sector not in _SECTOR_SIZES:
        raise DamageError("its boot sector is corrupt")
    is_vista = version == _VISTA
    if is_vista != (len(places) == 1):
        raise DamageError("its boot sector and its metadata are of different versions")
    own = [(place, _AREA_VISTA if is_vista else _AREA) for place in struct.unpack("<3Q", listed)]
    restored = boot[:3] + b"NTFS    " + boot[11:56] + struct.pack("<Q", moved_to) + boot[64:]
    return Metadata(
        boot,
        copy,
        sector,
        stated_size=sector * ((few or more or most) + 1 if is_vista else few or more),
        cipher=0 if state == _DECRYPTED else cipher,
        encrypted_size=encrypted,
        in_conversion=converting,
        own_areas=own,
        moved=(0, 0) if is_vista else (moved_to, moved),
        vista_boot_sector=restored if is_vista else None,
        used_space_maps=[place for place in maps if place],
        items=found,
    )


def _best_copy(volume: Volume, places: list[int]) -> bytes:
    copies = [_copy_at(volume, place) for place in places]
    if len(copies) == 1 and copies[0]:  # Vista names only the first, which names the others
        copies += [_copy_at(volume, place) for place in struct.unpack_from("<2Q", copies[0], 40)]
    sound = [copy for copy in copies if copy and _has_its_checksum(copy)]
    if not sound:
        raise volume.damage or DamageError("every copy of its metadata is damaged")
    if len(sound) < len(copies):
        what = "has a damaged copy of its BitLocker metadata, so another is used"
        volume.caution(Kind.BACKUP_USED, what)
    return sound[0]


def _copy_at(volume: Volume, place: int) -> bytes:
    """With the checksum that follows it. Nothing, if it is not there."""
    head = volume.peek(place, _HEADER.size)
    if not head.startswith(MAGIC):
        return b""
    length, version, *_ = _HEADER.unpack(head)
    length *= 1 if version == _VISTA else 16
    return volume.peek(place, length + _CHECKSUM.size) if _HEADER.size <= length < _AREA else b""


def _has_its_checksum(copy: bytes) -> bool:
    end = len(copy) - _CHECKSUM.size
    return _CHECKSUM.unpack_from(copy, end) == (zlib.crc32(copy[:end]),)
