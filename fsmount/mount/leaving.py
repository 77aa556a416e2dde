"""The one warning that a mount has links which lead out of it."""

from __future__ import annotations

import logging
import stat
from collections import deque
from contextlib import suppress

from fsmount.errors import DamageError, NoContentError
from fsmount.evidence.container import Container
from fsmount.reports.links import leaves, leaving_warning
from fsmount.streams.remote.urls import is_url
from fsmount.text import printable
from fsmount.tree.tree import ROOT

log = logging.getLogger("fsmount")

# What the search may spend. Entries at hand cost little; links and unread folders are reads.
_EFFORT = 20_000
_LINK_EFFORT, _FOLDER_EFFORT = 20, 1000


class LinkWatch:
    """It is about this mount and not about the evidence, so it is logged, and is no doubt."""

    def __init__(self, container: Container) -> None:
        self._container = container
        self._is_done = container.options.confine_symlinks

    def search(self) -> None:
        """Look near the root, where systems keep such links. The rest are met as they are read."""
        tree, effort = self._container.tree, 0
        nodes = deque([] if is_url(self._container.source) else [ROOT])  # each would be a request
        while nodes and effort < _EFFORT and not self._is_done:
            node = nodes.popleft()
            effort += 1
            with suppress(DamageError, NoContentError):  # whoever reads it next is told
                if node in tree.folders:
                    effort += _FOLDER_EFFORT * tree.is_unread(node)
                    if effort < _EFFORT:
                        nodes += tree.children(node).values()
                elif stat.S_ISLNK((entry := tree.metadata(node)).mode):
                    effort += _LINK_EFFORT
                    self.saw(node, tree.link_target(entry))

    def saw(self, node: int, target: bytes) -> None:
        if not self._is_done and leaves(self._container.tree, node, target):
            self._is_done = True
            message = leaving_warning(self._container.label(node), target, "the mount")
            log.warning("%s", printable(message))
