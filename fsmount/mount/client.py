"""Asks the daemon of a live mount, through its control folder."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass

from fsmount.errors import MountError, UsageError
from fsmount.mount import feed
from fsmount.mount.table import Mount, mount_holding, whole_mount
from fsmount.reports.info import Json
from fsmount.reports.timeline import Scope, Timeline
from fsmount.streams.remote.urls import is_url
from fsmount.tree.names import CONTROL_FOLDER


@dataclass
class LiveMount:
    whole: Mount  # the one that shows its root, if the folder is in a bind mount
    folder: str

    @classmethod
    def holding(cls, target: str) -> LiveMount | None:
        """None unless `target` is a folder in a mount of ours. A file there may be evidence."""
        path = os.path.realpath(target)
        mounted = None if is_url(target) else mount_holding(path)
        if mounted is None or not mounted.is_ours:
            return None
        if mounted.is_stale():
            point = mounted.point
            raise MountError(f"{point} has a stale mount. Clear it: fsmount umount {point}")
        return cls(whole_mount(mounted), path) if os.path.isdir(path) else None

    def _control(self, name: str) -> str:
        return os.path.join(self.whole.point, os.fsdecode(CONTROL_FOLDER), name)

    def info(self) -> Json:
        with open(self._control("info.json"), "rb") as file:
            described: Json = json.load(file)
        return described

    def timeline(self, scope: Scope) -> Timeline:
        """Of the folder that was given, whatever the scope's top."""
        name = feed.feed_name(scope._replace(top=int(os.getxattr(self.folder, feed.NODE_XATTR))))
        if len(name) > feed.LONGEST_FEED_NAME:
            raise UsageError("PATH is too long to ask a mount for. Give its folder as TARGET")
        path = self._control(os.fsdecode(name))
        if not os.path.exists(path):
            raise MountError(
                f"{self.whole.point} was mounted by another version of fsmount. Mount it again"
            )
        with open(path, "rb", buffering=0) as file:
            return (yield from feed.receive(file))
