"""The folders of exFAT: sets of a file slot, a stream slot and name slots, with a checksum."""

from __future__ import annotations

import re
import stat
import struct
from collections.abc import Iterable, Iterator
from functools import cached_property

from fsmount.disks.faults import Lost, ignore
from fsmount.disks.filesystems.base import Entry, utf8
from fsmount.disks.filesystems.fat.filesystem import (
    SECTOR,
    FatFamily,
    Key,
    Slot,
    describe,
    time_of,
)
from fsmount.disks.filesystems.fat.geometry import FIRST_CLUSTER
from fsmount.doubts import Kind
from fsmount.errors import DamageError
from fsmount.streams.buffered import Buffered
from fsmount.tree.metadata import State

_IN_USE, _SECONDARY, _BENIGN = 0x80, 0x40, 0x20
_BITMAP, _LABEL, _FILE, _STREAM, _NAME = 0x01, 0x03, 0x05, 0x40, 0x41
# further slots, checksum, attributes; times of birth, modification and access; hundredths of the
# first two; the zones of all three
_FILE_SLOT = struct.Struct("<xBHH2x3I2B3B7x")
# flags, length of the name, valid length, first cluster, size
_STREAM_SLOT = struct.Struct("<xBxB4xQ4xIQ")
_UNCHAINED = 0x02
_SET_TYPES = re.compile(rb"[\x05\x40\x41\x85\xc0\xc1]")


class Exfat(FatFamily):
    @cached_property
    def _bitmap(self) -> Buffered:
        for _, slot in self._slots(self._root, ignore):
            if slot and slot[0] == _IN_USE | _BITMAP:
                return Buffered(self.content(Key(*struct.unpack_from("<IQ", slot, 20))))
        raise DamageError("its allocation bitmap is lost")

    def _is_free(self, cluster: int) -> bool:
        at, bit = divmod(cluster - FIRST_CLUSTER, 8)
        return not self._bitmap.read(at, 1)[0] >> bit & 1

    def _folder_sectors(self, data: bytes) -> Iterator[int]:
        for match in _SET_TYPES.finditer(data[::SECTOR]):
            at = match.start() * SECTOR
            if data[at + 32] == 0 or _SET_TYPES.match(data, at + 32):
                yield at

    def _entries(self, slots: Iterable[Slot], folder: Key | None, lost: Lost) -> Iterator[Entry]:
        is_live = folder is not None and not folder.is_deleted
        for inode, held in self._sets(slots, folder, lost):
            is_deleted = not is_live or not held[0][0] & _IN_USE
            is_sound = _checksum(held) == _FILE_SLOT.unpack(held[0])[1]
            name = b"".join(slot[2:] for slot in held if slot[0] & ~_IN_USE == _NAME)
            if len(held) < 3 or held[1][0] & ~_IN_USE != _STREAM or not name:
                if not is_deleted:
                    lost("an entry of it is broken")
            elif is_sound or folder:
                entry = _entry(inode, held, name, is_deleted)
                if not is_sound:
                    entry.doubt(
                        Kind.DAMAGED_FOLDER, "has an entry that does not match its checksum"
                    )
                    if not is_deleted and not stat.S_ISDIR(entry.mode):
                        entry.state = State.METADATA_ONLY  # it may name the wrong clusters
                yield entry

    def _sets(
        self, slots: Iterable[Slot], folder: Key | None, lost: Lost
    ) -> Iterator[tuple[int, list[bytes]]]:
        """The slots of each file, with the inode of the first."""
        first, expected, has_ended = 0, 0, False
        per_cluster = self._geometry.cluster_size // 32
        held: list[bytes] = []
        for number, (inode, slot) in enumerate(slots):
            kind = slot[0] if slot else 0
            if expected and kind & _SECONDARY and (not held or not (kind ^ held[0][0]) & _IN_USE):
                held += [slot] if held else []
                expected -= 1
                continue
            if held:
                yield first, held
            first, expected, held = inode, 0, []
            if kind & ~_IN_USE == _FILE:
                expected, held = slot[1], [slot]
                if has_ended and kind & _IN_USE:
                    lost("some of it is wiped")
            elif slot and not kind:
                if not has_ended and (number or folder == self._root) and not number % per_cluster:
                    lost("a cluster of it is wiped")  # none is added before it is needed
                has_ended = True
            elif kind & _IN_USE and kind & (_SECONDARY | _BENIGN) == _BENIGN:
                expected = slot[1]
            elif kind - _IN_USE in (_STREAM, _NAME) or (kind - _IN_USE > _LABEL and not has_ended):
                lost("an entry of it is broken")
        if held:
            yield first, held


def _entry(inode: int, held: list[bytes], name: bytes, is_deleted: bool) -> Entry:
    _, _, attributes, born, modified, accessed, *more = _FILE_SLOT.unpack(held[0])
    flags, length, valid, cluster, size = _STREAM_SLOT.unpack(held[1])
    key = Key(cluster, size, valid if valid < size else None, bool(flags & _UNCHAINED), is_deleted)
    times = (
        time_of(accessed, 0, more[4]),
        time_of(modified, more[1], more[3]),
        time_of(born, more[0], more[2]),
    )
    return describe(utf8(name[: 2 * length]), inode, attributes, key, times)


def _checksum(held: list[bytes]) -> int:
    """As it was when the set was in use."""
    data = b"".join(bytes([slot[0] | _IN_USE]) + slot[1:] for slot in held)
    total = 0
    for byte in data[:2] + data[4:]:
        total = (total >> 1 | total << 15) + byte & 0xFFFF
    return total
