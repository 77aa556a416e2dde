"""NTFS."""

from __future__ import annotations

import struct

from fsmount.disks.filesystems.ntfs.filesystem import Ntfs
from fsmount.disks.filesystems.ntfs.mft import Geometry
from fsmount.disks.volume import Volume
from fsmount.errors import DamageError
from fsmount.limits import KIB, MIB

KIND = Ntfs.kind
# sector size, sectors in a cluster, sectors, the clusters of the MFT and its mirror, record size
_BOOT = struct.Struct("<11xHB26xQQQb")
_SECTOR_SIZES = (256, 512, 1024, 2048, 4096)


def find(volume: Volume, spare: bool) -> Ntfs | None:
    for at in (volume.size - 512, volume.size - 4096) if spare else (0,):
        boot = volume.peek(at, _BOOT.size)
        if boot[3:11] != b"NTFS    ":
            continue
        unit, per_cluster, sectors, mft, mirror, record = _BOOT.unpack(boot)
        if spare and sectors * unit != at:  # it is that of a disk's last partition
            continue
        # Large values of both are stored as negative powers of two.
        cluster = unit * (per_cluster if per_cluster <= 0x80 else 1 << 256 - per_cluster)
        record = record * cluster if record > 0 else 1 << -record
        if (
            unit not in _SECTOR_SIZES
            or cluster.bit_count() != 1
            or cluster > 2 * MIB
            or not 256 <= record <= 64 * KIB
        ):
            raise DamageError("its boot sector is corrupt")
        return Ntfs(volume, Geometry(sectors * unit, cluster, record, mft, mirror))
    return None
