"""An APFS container: its latest checkpoint, its volumes and their snapshots."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from fsmount.disks import limits
from fsmount.disks.ciphers import Xts
from fsmount.disks.faults import FAULTS, Lost, Sparing, cause, ignore
from fsmount.disks.filesystems.apfs.checksum import is_sound
from fsmount.disks.filesystems.apfs.filesystem import Apfs
from fsmount.disks.filesystems.apfs.fusion import fused
from fsmount.disks.filesystems.apfs.keybag import Keys
from fsmount.disks.filesystems.apfs.objects import (
    HEADER,
    ID_BITS,
    Blocks,
    ObjectMap,
    Tree,
    rank_of,
)
from fsmount.disks.filesystems.base import Member, Pool
from fsmount.disks.secrets import WRONG_SECRET, need_password
from fsmount.disks.volume import Volume
from fsmount.doubts import Kind
from fsmount.errors import DamageError, PasswordError, UnsupportedError
from fsmount.evidence.container import Snapshot
from fsmount.streams.base import Nature
from fsmount.text import decode

_CONTAINER = struct.Struct("<16xQ8x4sIQ16xQ16s16xI4xQ8xI28xQ16x800s280xQ24x16s40xQ")
_VOLUME = struct.Struct("<32x4s20xQ64xQQ8xQ80x16s8xQ432x256s16xQ")
_SMALLEST_BLOCK, _LARGEST_BLOCK = 4096, 65536
_SMALLEST_RING, _SCATTERED = 8, 1 << 31
_FUSION, _SOFTWARE_CRYPTO = 0x100, 0x4
_SEALED = 0x20
_UNENCRYPTED, _ONE_KEY = 0x1, 0x8
_SNAPSHOT_RECORD = 1
# the tree of its extents, its superblock, its time, the length of its name
_SNAPSHOT = struct.Struct("<QQq24xH")


class _Container(NamedTuple):
    transaction: int
    magic: bytes
    block_size: int
    blocks: int
    incompatible: int
    uuid: bytes
    ring_blocks: int  # the ring of checkpoints
    ring: int
    ring_next: int
    object_map: int
    volumes: bytes
    flags: int
    keybag: bytes
    fusion_cache: int


class _Volume(NamedTuple):
    magic: bytes
    incompatible: int
    object_map: int
    root: int
    snapshots: int
    uuid: bytes
    flags: int
    name: bytes
    conversion: int  # the state of an encryption or decryption that is under way


def first_superblock(volume: Volume, spare: bool) -> _Container | None:
    """It may be stale, and serves to find the checkpoints. They usually follow it."""
    for number in range(1, 1 + _SMALLEST_RING) if spare else (0,):
        raw = volume.peek(number * _SMALLEST_BLOCK, _SMALLEST_BLOCK)
        if raw[32:36] == b"NXSB":
            found = _Container._make(_CONTAINER.unpack_from(raw))
            size = found.block_size
            if size.bit_count() != 1 or not _SMALLEST_BLOCK <= size <= _LARGEST_BLOCK:
                raise DamageError("its superblock is corrupt")
            if is_sound(volume.read(number * _SMALLEST_BLOCK, size)):
                return found
            if not spare:
                raise DamageError("its superblock does not match its checksum")
    return None


class ApfsContainer(Pool):
    kind = "APFS"

    def __init__(self, volume: Volume, first: _Container) -> None:
        self._volume = volume
        self._blocks = Blocks(volume.stream, first.block_size)
        self._super = self._latest(first)
        self._blocks = Blocks(volume.stream, first.block_size, self._super.transaction)

    def _ring(self, first: _Container) -> list[int]:
        count = limits.CHECKPOINT_BLOCKS.check(first.ring_blocks & ~_SCATTERED)
        if not first.ring_blocks & _SCATTERED:
            return list(range(first.ring, first.ring + count))
        ring: list[int] = []
        for _, _, value in Tree.physical(self._blocks, first.ring).between(0, count, ignore):
            start, length = struct.unpack_from("<QQ", value)
            ring += range(start, start + min(length, count - len(ring)))
        return ring

    def _latest(self, first: _Container) -> _Container:
        best, newest, unread = first, first.transaction, set()
        size = first.block_size
        for place, number in enumerate(self._ring(first)):
            try:
                raw = bytes(self._volume.stored.read(number * size, size))  # no fill is sound
            except DamageError as damage:
                cause(damage)
                unread.add(place)
                continue
            regions = self._volume.stored.regions(number * size, (number + 1) * size)
            if any(nature is Nature.UNREADABLE for *_, nature in regions):
                unread.add(place)
            is_superblock, transaction = raw[32:36] == b"NXSB", HEADER.unpack_from(raw)[2]
            is_foreign = is_superblock and raw[72:88] != first.uuid and is_sound(raw)
            if transaction >= best.transaction and not is_foreign:
                is_good = is_sound(raw)
                newest = max(newest, transaction) if is_good or is_superblock else newest
                if is_good and is_superblock:
                    best = _Container._make(_CONTAINER.unpack_from(raw))
        if newest > best.transaction or best.ring_next in unread:
            what = "may have lost its latest checkpoint, and is shown as of the last sound one"
            self._volume.caution(Kind.DAMAGED_INDEX, what)
        return best

    def members(self, lost: Lost) -> list[Member]:
        members = []
        with Sparing(lost):
            if self._super.incompatible & _FUSION:
                self._blocks = fused(self._volume, self._blocks, self._super.fusion_cache)
            objects = ObjectMap(self._blocks, self._super.object_map)
            for (identifier,) in struct.iter_unpack("<Q", self._super.volumes):
                with Sparing(lost):
                    if identifier:
                        block, _ = objects.place(identifier, self._super.transaction)
                        members.append(self._member(self._volume_at(block)))
        return members

    def _volume_at(self, block: int) -> _Volume:
        found = _Volume._make(_VOLUME.unpack_from(self._blocks.read(block)))
        if found.magic != b"APSB":
            raise DamageError(f"block {block} is not the volume that it should be")
        return found._replace(name=found.name.partition(b"\0")[0])

    def _member(self, volume: _Volume) -> Member:
        member = Member(volume.name, None)
        if not volume.flags & _UNENCRYPTED:
            member.encryption = "FileVault" if self._super.flags & _SOFTWARE_CRYPTO else "hardware"
        snapshots = list(self._snapshots(volume))
        opener = None
        try:
            objects = ObjectMap(self._blocks, volume.object_map)
            opener = partial(self._open, objects, self._cipher(volume, objects))
            member.open = partial(opener, volume.root, self._super.transaction)
        except PasswordError as refusal:
            member.refusal = Kind.LOCKED, f"is locked: {refusal}"
        except UnsupportedError as refusal:
            member.refusal = Kind.NO_FILE_SYSTEM, f"is not shown: {refusal}"
        except FAULTS as fault:
            member.refusal = Kind.DAMAGED_FOLDER, f"cannot be opened: {cause(fault)}"
        for snapshot, transaction, block, has_data in snapshots:
            member.snapshots.append(
                (
                    snapshot,
                    opener and partial(self._open_snapshot, opener, block, transaction, has_data),
                )
            )
        return member

    def _cipher(self, volume: _Volume, objects: ObjectMap) -> Xts | None:
        if volume.incompatible & _SEALED:
            raise UnsupportedError("it is a sealed system volume, which fsmount does not read")
        if volume.conversion:
            raise UnsupportedError("it was being encrypted or decrypted, and is partly each")
        if volume.flags & _UNENCRYPTED:
            return None
        if self._super.flags & _SOFTWARE_CRYPTO and volume.flags & _ONE_KEY:
            keys = Keys(self._blocks, self._super.keybag, self._super.uuid, volume.uuid)
            if cipher := keys.unlock(need_password(self._volume.options)):
                return cipher
            raise PasswordError(WRONG_SECRET)
        # With one key for all of it, metadata in the clear means that the imager decrypted it.
        troubles: list[str] = []
        objects.tree(volume.root, self._super.transaction, None).between(0, 0, troubles.append)
        if troubles or not volume.flags & _ONE_KEY:
            raise PasswordError("its keys are in the device's hardware, so no password unlocks it")
        what = f"has {decode(volume.name)}, which is taken to have been decrypted by the imager"
        self._volume.caution(Kind.FEATURE_IGNORED, what)
        return None

    def _open(
        self,
        objects: ObjectMap,
        cipher: Xts | None,
        root: int,
        transaction: int,
        has_data: bool = True,
    ) -> Apfs:
        tree = objects.tree(root, transaction, cipher)
        return Apfs(self._blocks, tree, cipher, self._volume.decoding, has_data)

    def _open_snapshot(
        self, opener: partial[Apfs], block: int, transaction: int, has_data: bool
    ) -> Apfs:
        """It has no object map of its own. The live volume's still knows its objects."""
        return opener(self._volume_at(block).root, transaction, has_data)

    def _snapshots(self, volume: _Volume) -> Iterator[tuple[Snapshot, int, int, bool]]:
        """Each with its transaction, its superblock, and whether its data is still kept."""

        def lost(why: str) -> None:
            is_wanted = self._volume.options.snapshots
            kind = Kind.DAMAGED_FOLDER if is_wanted else Kind.FEATURE_IGNORED
            self._volume.caution(kind, f"may lack snapshots of {decode(volume.name)}: {why}")

        tree = Tree.physical(self._blocks, volume.snapshots)
        for rank, _, value in (
            tree.between(0, rank_of(ID_BITS, 0), lost) if volume.snapshots else ()
        ):
            if rank & 15 == _SNAPSHOT_RECORD:
                with Sparing(lost):
                    extents, block, time, length = _SNAPSHOT.unpack_from(value)
                    name = value[_SNAPSHOT.size :][:length].partition(b"\0")[0]
                    yield Snapshot(decode(name), time), rank >> 4, block, bool(extents)
