"""Entries as the kernel wants to hear of them."""

from __future__ import annotations

import os
import stat
from collections.abc import Sequence

from fsmount.errors import DamageError, NoContentError, SourceError
from fsmount.evidence.container import Container
from fsmount.mount.libfuse import ENTRY, PADDING
from fsmount.mount.settings import MountSettings
from fsmount.tree.links import shown_target
from fsmount.tree.metadata import UNKNOWN
from fsmount.tree.tree import ROOT

# Evidence never changes, so the kernel need never ask twice.
FOREVER = 10**9
BLOCK_SIZE = 4096
NO_SUCH_ENTRY = ENTRY.pack(0, 0, FOREVER, FOREVER, *[0] * 19)
_SECOND = 10**9
_32_BITS = 0xFFFFFFFF


class Stats:
    """The kernel counts nodes from 1, and the tree from 0."""

    def __init__(self, container: Container, settings: MountSettings) -> None:
        self._tree = container.tree
        self._confine = container.options.confine_symlinks
        self._uid, self._gid, self._mask = settings.uid, settings.gid, ~settings.umask
        self._own_uid, self._own_gid = os.getuid(), os.getgid()
        # Under allow_root libfuse keeps other users out, but only from what it is asked.
        self._timeout = 0 if "allow_root" in settings.fuse_options else FOREVER
        # Another mount gives the same numbers to other files, so its file handles must not open.
        self._generation = int.from_bytes(os.urandom(4), "little") >> 1

    def of_node(self, node: int, name: bytes = b"", following: int = 0) -> bytes:
        """Never reads the source. The kernel is left to ask again for what would need that."""
        tree = self._tree
        entry = tree.fields(node)
        timeout = 0 if self._confine and stat.S_ISLNK(entry[0]) else self._timeout
        return self.pack(node, tree.inos[node], entry, timeout, name, following)

    def needs_source(self, node: int) -> bool:
        return self._confine and stat.S_ISLNK(self._tree.metadata(node).mode)

    def of_confined_link(self, node: int) -> bytes:
        """Its size is that of the target shown."""
        tree, timeout = self._tree, self._timeout
        entry = tree.metadata(node)
        try:
            entry = entry._replace(size=len(shown_target(tree, node, confine=True)))
        except SourceError:
            timeout = 0
        except (DamageError, NoContentError):
            pass
        return self.pack(node, tree.inos[node], entry, timeout)

    def pack(
        self,
        node: int,
        ino: int,
        entry: Sequence[int],
        timeout: int,
        name: bytes = b"",
        following: int = 0,
    ) -> bytes:
        """`entry` has the fields of Metadata. A listing gives the name, and the next offset."""
        mode, size, _, _, _, _, _, uid, gid, links, _, atime, mtime, ctime, _ = entry
        fixed = ENTRY.pack(
            node + 1,
            0 if node == ROOT else self._generation,  # the kernel insists
            FOREVER,
            timeout,
            ino,
            size,
            # `cp` looks for holes only in a file that has fewer bytes allocated than its size.
            (self._tree.allocated.get(node, size) + 511) >> 9,
            atime // _SECOND,
            mtime // _SECOND,
            ctime // _SECOND,
            atime % _SECOND,
            mtime % _SECOND,
            ctime % _SECOND,
            mode & self._mask,
            1 if links == UNKNOWN else links & _32_BITS,
            (self._own_uid if uid == UNKNOWN else uid) if self._uid is None else self._uid,
            (self._own_gid if gid == UNKNOWN else gid) if self._gid is None else self._gid,
            self._tree.devices.get(node, 0) & _32_BITS,
            BLOCK_SIZE,
            ino,
            following,
            len(name),
            mode >> 12 & 15,
        )
        return fixed + name + PADDING[len(name) & 7]
