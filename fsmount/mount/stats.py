"""Entries as the kernel wants to hear of them."""

from __future__ import annotations

import os
import stat
from contextlib import suppress

from fsmount.errors import DamageError, NoContentError
from fsmount.evidence.container import Container
from fsmount.mount.libfuse import ENTRY, LINKS_BEFORE_MODE
from fsmount.mount.settings import MountSettings
from fsmount.tree.links import shown_target
from fsmount.tree.metadata import UNKNOWN, Metadata

# Evidence never changes, so the kernel need never ask twice.
FOREVER = 1e9
BLOCK_SIZE = 4096
NO_SUCH_ENTRY = ENTRY.pack(*[0] * 15, FOREVER, FOREVER)
_SECOND = 10**9


class Stats:
    """The kernel counts nodes from 1, and the tree from 0."""

    def __init__(self, container: Container, settings: MountSettings) -> None:
        self._tree = container.tree
        self._confine = container.options.confine_symlinks
        self._uid, self._gid, self._mask = settings.uid, settings.gid, ~settings.umask
        self._own_uid, self._own_gid = os.getuid(), os.getgid()

    def of_node(self, node: int) -> bytes:
        tree = self._tree
        entry = tree.metadata(node)
        if self._confine and stat.S_ISLNK(entry.mode):
            with suppress(DamageError, NoContentError):
                entry = entry._replace(size=len(shown_target(tree, node, confine=True)))
        return self.pack(node + 1, tree.inos[node], entry, tree.allocated.get(node), FOREVER)

    def pack(
        self, node_id: int, ino: int, entry: Metadata, allocated: int | None, timeout: float
    ) -> bytes:
        """`cp` looks for holes only in a file that has fewer bytes allocated than its size."""
        mode, size, _, _, _, _, _, uid, gid, links, _, atime, mtime, ctime, _ = entry
        mode &= self._mask
        if links == UNKNOWN:
            links = 1
        return ENTRY.pack(
            node_id,
            ino,
            links if LINKS_BEFORE_MODE else mode,
            mode if LINKS_BEFORE_MODE else links,
            (self._own_uid if uid == UNKNOWN else uid) if self._uid is None else self._uid,
            (self._own_gid if gid == UNKNOWN else gid) if self._gid is None else self._gid,
            size,
            BLOCK_SIZE,
            ((size if allocated is None else allocated) + 511) >> 9,
            atime // _SECOND,
            atime % _SECOND,
            mtime // _SECOND,
            mtime % _SECOND,
            ctime // _SECOND,
            ctime % _SECOND,
            timeout,
            FOREVER,
        )
