"""BitLocker. libbde is the authority on the clear volume.

It is slow and needs a lock, so the usual kinds of volume are read through a map of our own, once
that has agreed with the library wherever the layout changes.
"""

from __future__ import annotations

import struct

from fsmount.disks.faults import Sparing, cause, ignore
from fsmount.disks.layers.bitlocker.direct import CIPHERS, directly
from fsmount.disks.layers.bitlocker.keys import sector_key
from fsmount.disks.layers.bitlocker.libbde import by_libbde
from fsmount.disks.layers.bitlocker.metadata import KEY_LENGTHS, Metadata, is_here, read_metadata
from fsmount.disks.layers.bitlocker.used_space import UsedSpace, read_used_space
from fsmount.disks.layers.cached import Cached
from fsmount.disks.volume import Volume
from fsmount.doubts import Kind
from fsmount.errors import DamageError, UnsupportedError
from fsmount.limits import STREAM_SIZE
from fsmount.streams.base import Slice, Stream

__all__ = ["KIND", "is_here", "unlock"]

KIND = "BitLocker"
_NTFS = struct.Struct("<3x8sH27xQ")  # magic, sector size, sectors but the last


def unlock(volume: Volume) -> Stream:
    """The clear volume. Raises PasswordError if it stays locked."""
    metadata, used, key = read_metadata(volume), UsedSpace(), b""
    if metadata.cipher:
        used = read_used_space(volume, metadata.used_space_maps)
        key = _key(volume, metadata)
    else:  # it was decrypted, and has kept its layout
        with Sparing(ignore):
            used = read_used_space(volume, metadata.used_space_maps)
    clear = _clear(volume, metadata, used, key)
    size = _size(metadata, clear)
    if size > volume.size:
        volume.caution(Kind.MISSING_DATA, "ends before its BitLocker volume does")
    if metadata.in_conversion and metadata.encrypted_size < size:
        where = f"{metadata.in_conversion:,} bytes from byte {metadata.encrypted_size:,}"
        what = f"was being converted by BitLocker: {where} read as stored, and may be encrypted"
        volume.caution(Kind.FEATURE_IGNORED, what)
    return Cached(volume.decoding, Slice(clear, 0, size))


def _key(volume: Volume, metadata: Metadata) -> bytes:
    if metadata.cipher not in KEY_LENGTHS:
        raise UnsupportedError(f"its cipher, {metadata.cipher:#x}, is not known")
    key, length = sector_key(metadata.items, volume.options), KEY_LENGTHS[metadata.cipher]
    if len(key) < length:
        raise DamageError("its key is too short for its cipher")
    return key[:length]


def _clear(volume: Volume, metadata: Metadata, used: UsedSpace, key: bytes) -> Stream:
    if metadata.vista_boot_sector or metadata.cipher not in CIPHERS:
        if not used.is_complete:
            raise DamageError("its map of what is encrypted is damaged")
        return by_libbde(volume, metadata, used, key)
    ours = directly(volume.stream, metadata, used, key)
    if not used.is_complete:  # the library would believe a damaged map
        return ours
    try:
        theirs = by_libbde(volume, metadata, used, key)
    except DamageError as refusal:  # as of any map of used space that lies past 4 GiB
        what = f"is decrypted without libbde's check: {cause(refusal)}"
        volume.caution(Kind.FEATURE_IGNORED, what)
        return ours
    return ours if not metadata.used_space_maps and _agree(ours, theirs, metadata) else theirs


def _agree(ours: Stream, theirs: Stream, metadata: Metadata) -> bool:
    sector = metadata.sector
    areas = [(0, metadata.moved[1]), metadata.moved, *metadata.own_areas]
    edges = {edge for start, length in areas for edge in (start, start + length)}
    edges |= {metadata.encrypted_size, ours.size // sector * sector}
    for offset in (edge - back for edge in edges for back in (0, sector)):
        try:
            if ours.read(offset, sector) != theirs.read(offset, sector):
                return False
        except DamageError:
            continue
    return True


def _size(metadata: Metadata, clear: Stream) -> int:
    """What it says of itself, so that a cut shows. Failing that, the partition's."""
    size = metadata.stated_size
    if not size:
        try:
            magic, sector, count = _NTFS.unpack(clear.read(0, _NTFS.size))
        except DamageError:
            return clear.size
        size = sector * (count + 1) if magic == b"NTFS    " and sector else clear.size
    if metadata.encrypted_size == size + metadata.sector <= clear.size:
        return metadata.encrypted_size
    return min(size, STREAM_SIZE.most)
