"""A folder's index: a B-tree of names, with old ones in the slack of its blocks."""

from __future__ import annotations

import struct
from collections.abc import Iterator

from fsmount.disks import limits
from fsmount.disks.faults import Lost, Sparing, ignore
from fsmount.disks.filesystems.ntfs.mft import File, Mft
from fsmount.disks.filesystems.ntfs.records import (
    INDEX_BLOCKS,
    INDEX_ROOT,
    NAME,
    FileName,
    mended,
)
from fsmount.disks.maps import blocks_of
from fsmount.errors import DamageError
from fsmount.limits import MIB
from fsmount.streams.base import Bytes, Stream

_NAMES = b"$I30"
# where its entries begin and end, from here
_NODE = struct.Struct("<II")
_NODE_IN_ROOT, _NODE_IN_BLOCK = 16, 24
# reference, length, flags
_ENTRY = struct.Struct("<QH2xH2x")
_HAS_CHILD, _IS_LAST = 0x1, 0x2
# From 1970 to 2100. Slack is taken for a name only if its times are in that span.
_LIKELY_TICKS = range(116_444_736_000_000_000, 157_469_184_000_000_000)
Named = tuple[int, FileName]  # with its file's reference


class Index:
    def __init__(self, mft: Mft, folder: File, cluster_size: int) -> None:
        roots, blocks = folder.pieces(INDEX_ROOT, _NAMES), folder.pieces(INDEX_BLOCKS, _NAMES)
        if not roots:
            raise DamageError(folder.loss or "it has no index")
        self._root = mft.value(roots)
        self._number = folder.record.number
        (self._block_size,) = struct.unpack_from("<I", self._root, 8)
        if not 512 <= self._block_size <= 2 * MIB:
            raise DamageError("its index is corrupt")
        self._unit = cluster_size if self._block_size >= cluster_size else 512
        self._blocks: Stream = mft.clusters.content(blocks) if blocks else Bytes(b"")
        limits.FOLDER_SIZE.check(self._blocks.size)

    def names(self, lost: Lost) -> Iterator[Named]:
        pending: list[int] = []
        seen = set()
        with Sparing(lost):
            yield from _entries(self._root, _NODE_IN_ROOT, pending)
        while pending:
            with Sparing(lost):
                if (child := pending.pop()) in seen:
                    raise DamageError("its index loops")
                seen.add(child)
                raw = bytes(self._blocks.read(child * self._unit, self._block_size))
                yield from _entries(mended(raw, b"INDX"), _NODE_IN_BLOCK, pending)

    def all_names(self) -> Iterator[Named]:
        """Also those in slack and in blocks that are given up. Each begins with its parent."""
        parent = self._number.to_bytes(6, "little")
        with Sparing(ignore):
            yield from _entries(self._root, _NODE_IN_ROOT, [])
        for _, raw in blocks_of(self._blocks, self._block_size, ignore):
            with Sparing(ignore):
                block, at = mended(raw, b"INDX"), _NODE_IN_BLOCK + _ENTRY.size
                while 0 <= (at := block.find(parent, at + 1)) < len(block) - NAME.size:
                    if not at % 8 and at + NAME.size + 2 * block[at + NAME.size - 2] <= len(block):
                        name = FileName.at(block, at)
                        if _is_likely(name):
                            yield _ENTRY.unpack_from(block, at - _ENTRY.size)[0], name


def _is_likely(name: FileName) -> bool:
    is_timely = all(ticks in _LIKELY_TICKS for ticks in name.ticks)
    return is_timely and name.namespace <= 3 and bool(name.name) and 0 not in name.name


def _entries(node: bytes, header: int, children: list[int]) -> Iterator[Named]:
    at, end = (header + offset for offset in _NODE.unpack_from(node, header))
    while True:
        reference, length, flags = _ENTRY.unpack_from(node, at)
        if length < _ENTRY.size or at + length > end:
            raise DamageError("its index is corrupt")
        if flags & _HAS_CHILD:
            children += struct.unpack_from("<Q", node, at + length - 8)
        if flags & _IS_LAST:
            return
        yield reference, FileName.at(node[at + _ENTRY.size : at + length])
        at += length
