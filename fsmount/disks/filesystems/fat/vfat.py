"""The folders of FAT12, FAT16 and FAT32: short entries, each after the pieces of its long name."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterable, Iterator

from fsmount.disks.faults import Lost
from fsmount.disks.filesystems.base import Entry, utf8
from fsmount.disks.filesystems.fat.filesystem import (
    FOLDER,
    SECTOR,
    FatFamily,
    Key,
    Slot,
    describe,
    time_of,
)
from fsmount.doubts import Kind

# name, attributes, case, hundredths and time of birth, date of access, high half of the cluster,
# time of modification, cluster, size
_SHORT = struct.Struct("<11sBBBIHHIHI")
_LABEL, _LONG_PIECE = 0x08, 0x0F
_LAST_PIECE = 0x40
_DELETED, _STANDS_FOR_DELETED = 0xE5, 0x05
_LOWER_BASE, _LOWER_EXTENSION = 0x08, 0x10
_CODE_PAGE = "cp437"  # as Linux assumes; the volume does not say
_DOT, _DOTS = b".          ", (b".          ", b"..         ")
_LEGAL_NAME = re.compile(rb'[^\0-\4\6-\x20"*+,./:;<=>?\[\\\]|][^\0-\x1f"*+,./:;<=>?\[\\\]|]{10}')
# For bytes 0, 11 and 12 of a slot: 1 if a folder's could have that value.
_SIEVES = [
    (0, bytes(value > 0 for value in range(256))),
    (11, bytes(value < 0x40 for value in range(256))),
    (12, bytes(not value & ~0x18 for value in range(256))),
]


class Vfat(FatFamily):
    def _is_free(self, cluster: int) -> bool:
        return self._table.is_free(cluster)

    def _folder_sectors(self, data: bytes) -> Iterator[int]:
        likely, count = -1, len(data) // SECTOR
        for at, sieve in _SIEVES:
            likely &= int.from_bytes(data[at::SECTOR].translate(sieve), "little")
        for match in re.finditer(b"\1", likely.to_bytes(count, "little")):
            slot = data[match.start() * SECTOR :][:32]
            if slot[:11] == _DOT or _is_piece(slot) or self._is_plausible(slot):
                yield match.start() * SECTOR

    def _is_plausible(self, slot: bytes) -> bool:
        """For a slot that nothing vouches for. A live folder's are all taken."""
        name, attributes, case, _, born, accessed, high, modified, low, size = _SHORT.unpack(slot)
        cluster = self._cluster(high, low)
        return bool(
            _LEGAL_NAME.fullmatch(name)
            and attributes < 0x40
            and not case & ~(_LOWER_BASE | _LOWER_EXTENSION)
            and (born or accessed or modified)
            and None not in (time_of(born), time_of(accessed << 16), time_of(modified))
            and (self._geometry.holds(cluster) or not cluster)
            and size <= self._geometry.clusters * self._geometry.cluster_size
        )

    def _cluster(self, high: int, low: int) -> int:
        return (high & 0x0FFF) << 16 | low if self._geometry.bits == 32 else low

    def _entries(self, slots: Iterable[Slot], folder: Key | None, lost: Lost) -> Iterator[Entry]:
        is_live = folder is not None and not folder.is_deleted
        per_cluster = self._geometry.cluster_size // 32
        pieces: list[bytes] = []
        end = None  # the number of the first unused slot
        for number, (inode, slot) in enumerate(slots):
            if not number and folder not in (None, self._root) and slot and slot[:11] != _DOT:
                lost("it does not begin as a folder does")
                if not is_live:
                    return
            if not slot or not slot[0]:
                if slot and end is None:
                    end = number
                    if pieces and pieces[-1][0] != _DELETED:
                        lost("it ends in the middle of a name")
                    elif number and not number % per_cluster and folder and folder.cluster:
                        lost("a cluster of it is wiped")  # none is added before it is needed
                pieces = []
            elif slot[11] & 0x3F == _LONG_PIECE:
                pieces = _with_piece(pieces, slot) if folder else []
            else:
                is_deleted = not is_live or slot[0] == _DELETED
                is_vouched = not is_deleted and end is None
                if slot[11] & (_LABEL | FOLDER) == _LABEL or slot[:11] in _DOTS:
                    pass
                elif is_vouched or self._is_plausible(slot):
                    if not is_deleted and end is not None:
                        lost("some of it is wiped")
                    yield self._entry(inode, slot, pieces, is_deleted)
                pieces = []

    def _entry(self, inode: int, slot: bytes, pieces: list[bytes], is_deleted: bool) -> Entry:
        short, attributes, case, more, born, accessed, high, modified, low, size = _SHORT.unpack(
            slot
        )
        key = Key(
            self._cluster(high, low), None if attributes & FOLDER else size, is_deleted=is_deleted
        )
        long = _long_name(pieces, short)
        name = long or _short_name(short, case)
        times = time_of(accessed << 16), time_of(modified), time_of(born, more)
        entry = describe(name, inode, attributes, key, times)
        if not long and not name.isascii():
            what = f"has only a short name, in an unknown code page; {_CODE_PAGE} is taken"
            entry.doubt(Kind.RENAMED, what)
        if not long and pieces and pieces[-1][0] != _DELETED:
            entry.doubt(
                Kind.RENAMED, "has its short name: the long one is broken, or another file's"
            )
        return entry


def _is_piece(slot: bytes) -> bool:
    is_numbered = slot[0] == _DELETED or 0 < slot[0] & ~_LAST_PIECE <= 20
    return is_numbered and slot[11] == _LONG_PIECE and slot[26:28] == b"\0\0"


def _with_piece(pieces: list[bytes], slot: bytes) -> list[bytes]:
    """The pieces of one name come last first. Deletion takes their numbers."""
    if slot[0] == _DELETED:
        ends_name = any(unit == (0,) for unit in struct.iter_unpack("<H", _text(slot)))
        follows = pieces and pieces[-1][0] == _DELETED and not ends_name
    else:
        follows = pieces and pieces[-1][0] & ~_LAST_PIECE == slot[0] + 1
    return [*pieces[-63:], slot] if follows and pieces[-1][13] == slot[13] else [slot]


def _text(piece: bytes) -> bytes:
    return piece[1:11] + piece[14:26] + piece[28:]


def _checksum(short: bytes) -> int:
    total = 0
    for byte in short:
        total = (total >> 1 | total << 7) + byte & 0xFF
    return total


def _long_name(pieces: list[bytes], short: bytes) -> bytes | None:
    if not pieces:
        return None
    if short[0] == _DELETED:
        # The first letter is lost. The checksum tells what it was, and it must be a possible one.
        first = pieces[0][13]
        for byte in reversed(short[1:]):
            first = (first - byte & 0xFF) * 0x101 >> 7 & 0xFF
        was = bytes([first]) + short[1:]
        if not _LEGAL_NAME.fullmatch(was) or was[:1].islower():
            return None
    elif (
        pieces[0][0] != _LAST_PIECE | len(pieces)
        or pieces[-1][0] & ~_LAST_PIECE != 1
        or pieces[0][13] != _checksum(short)
    ):
        return None
    return utf8(b"".join(map(_text, reversed(pieces)))).partition(b"\0")[0]


def _short_name(short: bytes, case: int) -> bytes:
    first = {_DELETED: b"_", _STANDS_FOR_DELETED: bytes([_DELETED])}.get(short[0], short[:1])
    base, extension = (
        part.rstrip(b" \0").decode(_CODE_PAGE) for part in (first + short[1:8], short[8:])
    )
    base = base.lower() if case & _LOWER_BASE else base
    extension = extension.lower() if case & _LOWER_EXTENSION else extension
    return (f"{base}.{extension}" if extension else base).encode()
