"""A Fusion drive. An image of its whole container has the slow disk at 4 EiB."""

from __future__ import annotations

import struct

from fsmount.disks.faults import Sparing
from fsmount.disks.filesystems.apfs.objects import Blocks, Tree
from fsmount.disks.maps import FileMap
from fsmount.disks.volume import Volume
from fsmount.doubts import Kind

_SLOW_DISK = 1 << 62
_IS_DIRTY = 0x1


def fused(volume: Volume, blocks: Blocks, cache: int) -> Blocks:
    """Blocks that wait in the fast disk's cache are out of date on the slow one."""
    if volume.size <= _SLOW_DISK:
        volume.caution(Kind.MISSING_DATA, "is half of a Fusion drive, and lacks what the other has")
        return blocks
    shown, troubles = FileMap(volume.size), list[str]()
    with Sparing(troubles.append):
        tree = Tree.physical(blocks, cache)
        for block, _, value in tree.between(0, 1 << 64, troubles.append) if cache else ():
            count, flags = struct.unpack_from("<8xII", value)
            if flags & _IS_DIRTY:
                why = "its latest state is in the Fusion drive's cache, which fsmount does not read"
                shown.lose(block * blocks.size | _SLOW_DISK, count * blocks.size, why)
    if troubles:
        shown = FileMap(volume.size)
        shown.lose(_SLOW_DISK, volume.size, f"the Fusion drive's cache is damaged: {troubles[0]}")
    return Blocks(shown.stream(volume.stream), blocks.size, blocks.transaction)
