"""Gives each view of a partition its raw file and its folder."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import partial

from fsmount.disks.faults import FAULTS, cause
from fsmount.disks.filesystems.base import FileSystem, Member, Opener
from fsmount.disks.graft import Graft
from fsmount.disks.identify import Contents
from fsmount.disks.inos import Inos
from fsmount.disks.views import View, identify_late, open_members
from fsmount.doubts import Kind
from fsmount.errors import DamageError, SourceError
from fsmount.evidence.container import Container
from fsmount.streams.base import Nature
from fsmount.streams.survey import survey
from fsmount.text import decode, encode
from fsmount.tree.inodes import OWN_INOS
from fsmount.tree.metadata import SUPPLIED_FOLDER, Metadata
from fsmount.tree.names import Namer
from fsmount.tree.tree import ROOT

# Snapshots count their places from here, so that the option changes no other entry's st_ino.
_FIRST_SNAPSHOT_PLACE = 1024


class Shower:
    def __init__(self, container: Container) -> None:
        self._container = container
        self._tree = container.tree
        self._doubts = container.doubts
        self._places = itertools.count()
        self._snapshot_places = itertools.count(_FIRST_SNAPSHOT_PLACE)

    def show(self, views: list[View]) -> None:
        tree, namer, has_files = self._tree, Namer(self._tree, self._doubts), False
        for view in views:
            stream = view.volume.stored
            node = self._add(ROOT, self._container.raw_file(stream))
            namer.place(ROOT, view.raw_name.encode(), node)
            tree.allocated[node] = stream.size - survey(stream)[Nature.ZERO].bytes
            tree.scaffolding.add(node)
            if view.folder and (folder := self._show_files(view)) is not None:
                namer.place(ROOT, view.folder.encode(), folder)
                has_files = True
        namer.finish()
        if has_files:
            disks = [image.node for image in self._container.images if not image.is_memory]
            tree.scaffolding.update(disks, [ROOT])

    def _add(self, parent: int, metadata: Metadata) -> int:
        with self._tree.growing:
            node = self._tree.add(parent, metadata)
            self._tree.inos.append(OWN_INOS + node)
        return node

    def _show_files(self, view: View) -> int | None:
        node, path = self._add(ROOT, SUPPLIED_FOLDER), f"/{view.folder}".encode()
        opened, failure = view.contents.opened, view.volume.damage
        if isinstance(opened, FileSystem):
            return node if self._graft(node, path, lambda: opened, view.is_snapshot) else None
        if opened:
            self._tree.folders[node] = {}
            self._tree.scaffolding.add(node)
            self._add_members(node, path, view.members)
        elif isinstance(failure, SourceError):
            inos = self._next_inos(view.is_snapshot)
            self._put_off(node, path, failure, partial(self._identify_late, view, path, inos))
        else:
            self._warn_of_unopened(view, view.contents)
            return None
        return node

    def _add_members(self, folder: int, path: bytes, members: list[Member]) -> None:
        namer = Namer(self._tree, self._doubts)
        shown = [(member.name, member.open, False) for member in members if member.open]
        for member in members if self._container.options.snapshots else ():
            shown += [
                (member.name + b"@" + encode(s.name), o, True) for s, o in member.snapshots if o
            ]
        for name, opener, is_snapshot in shown:
            node = self._add(folder, SUPPLIED_FOLDER)
            if self._graft(node, path + b"/" + name, opener, is_snapshot):
                namer.place(folder, name, node)
        namer.finish()

    def _next_inos(self, is_snapshot: bool) -> Inos:
        return Inos(next(self._snapshot_places if is_snapshot else self._places))

    def _graft(self, node: int, path: bytes, opener: Opener, is_snapshot: bool) -> bool:
        """False if there is nothing to show."""
        inos = self._next_inos(is_snapshot)
        try:
            graft = self._attach(node, path, opener, inos)
        except SourceError as failure:
            self._put_off(node, path, failure, partial(self._attach_late, path, opener, inos))
            return True
        if graft:
            self._tree.read_later(node, graft.fill)
        return graft is not None

    def _attach(self, node: int, path: bytes, opener: Opener, inos: Inos) -> Graft | None:
        try:
            graft = Graft(self._container, opener(), inos)
            graft.attach(node, path)
        except FAULTS as fault:
            what = f"has a root folder that cannot be read: {cause(fault)}"
            self._doubts.add(Kind.DAMAGED_FOLDER, f"{decode(path[1:])} {what}")
            return None
        return graft

    def _put_off(
        self, node: int, path: bytes, failure: DamageError, fill: Callable[[int], None]
    ) -> None:
        """What the medium would not give may be had when the folder is entered."""
        what = f"is shown with times of 0, and opened when it is entered: {failure}"
        self._doubts.add(Kind.FOLDER_SUPPLIED, f"{decode(path[1:])} {what}")
        self._tree.read_later(node, fill)

    def _attach_late(self, path: bytes, opener: Opener, inos: Inos, node: int) -> None:
        if graft := self._attach(node, path, opener, inos):
            graft.fill(node)

    def _identify_late(self, view: View, path: bytes, inos: Inos, node: int) -> None:
        contents = identify_late(self._container, view)
        if isinstance(opened := contents.opened, FileSystem):
            self._attach_late(path, lambda: opened, inos, node)
        elif opened:
            self._add_members(node, path, open_members(self._doubts, view, opened))
        elif isinstance(view.volume.damage, SourceError):
            raise view.volume.damage
        else:
            self._warn_of_unopened(view, contents)

    def _warn_of_unopened(self, view: View, contents: Contents) -> None:
        kind, fault = contents.kind, contents.fault
        if not kind and view.volume.damage:
            fault = str(view.volume.damage)
        why = f"holds {kind}, which cannot be opened" if kind else "holds no known file system"
        message = (
            f"{view.folder} {why}{f' ({fault})' if fault else ''}; only {view.raw_name} is shown"
        )
        self._doubts.add(Kind.DAMAGED_FOLDER if fault else Kind.NO_FILE_SYSTEM, message)
