"""HFS+ and HFSX."""

from __future__ import annotations

import struct

from fsmount.disks.filesystems.hfs.filesystem import Hfs
from fsmount.disks.filesystems.hfs.forks import HEADER_SIZE, Header
from fsmount.disks.volume import Volume

KIND = Hfs.kind
_AT = 1024
_MAGICS = (b"H+\0\x04", b"HX\0\x05")
# Of the older HFS that may be wrapped around it: magic, block size, the first block's sector,
# the inner volume's magic and first block.
_WRAPPER = struct.Struct(">2s18xI4xH94x2sH")


def find(volume: Volume, spare: bool) -> Hfs | None:
    start = 0 if spare else _unwrapped(volume)
    raw = volume.peek(volume.size - _AT if spare else start + _AT, HEADER_SIZE)
    if not raw.startswith(_MAGICS):
        return None
    header = Header.of(raw)
    if spare and not 0 <= volume.size - header.size < 2 * header.block_size:
        return None  # it is that of a disk's last partition
    return Hfs(volume, start, header)


def _unwrapped(volume: Volume) -> int:
    raw = volume.peek(_AT, _WRAPPER.size).ljust(_WRAPPER.size)
    magic, block_size, sector, inner_magic, block = _WRAPPER.unpack(raw)
    return int(sector * 512 + block * block_size) if (magic, inner_magic) == (b"BD", b"H+") else 0
