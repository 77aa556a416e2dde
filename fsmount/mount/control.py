"""`.fsmount/`: reports on the mounted evidence, as files."""

from __future__ import annotations

import os
import stat
import threading
from collections.abc import Callable, Iterator
from functools import partial

from fsmount.evidence.container import Container
from fsmount.mount.feed import Feed, Feeds
from fsmount.mount.stats import Stats
from fsmount.reports import bodyfile, info, records
from fsmount.reports.timeline import Row, Scope, only_rows, timeline
from fsmount.streams.base import Bytes, Stream
from fsmount.streams.spool import Spool
from fsmount.tree.inodes import CONTROL_INOS
from fsmount.tree.metadata import READ_ONLY_FILE, Metadata
from fsmount.tree.tree import EXTRAS

# Node numbers from here up are ours: the folder, then its files, then one for each feed.
FOLDER = 1 << 40
_FEEDS = FOLDER + 64
# GNU tar does not open a file that looks empty, if everybody may read it.
_TIMELINE_MODE = stat.S_IFREG | 0o440


class _Snapshot:
    """A small file that is made afresh each time it is opened."""

    mode = READ_ONLY_FILE
    is_unmade = False

    def __init__(self, describe: Callable[[], info.Json]) -> None:
        self._describe = describe

    def size(self) -> int:
        return self.open().size

    def open(self) -> Stream:
        return Bytes(info.to_json(self._describe()).encode())


class _Timeline:
    """Made when it is first wanted, and then kept. If that fails, the next reader tries again."""

    mode = _TIMELINE_MODE

    def __init__(
        self, container: Container, write: Callable[[Iterator[Row]], Iterator[bytes]]
    ) -> None:
        self._container = container
        self._write = write
        self._made: Stream | None = None
        self._lock = threading.Lock()

    @property
    def is_unmade(self) -> bool:
        return self._made is None

    def size(self) -> int:
        return self._made.size if self._made else 0

    def open(self) -> Stream:
        with self._lock:
            if self._made is None:
                self._made = Spool(self._write(only_rows(timeline(self._container, Scope()))))
            return self._made


class ControlFolder:
    def __init__(self, container: Container, stats: Stats, options: list[str]) -> None:
        self._container = container
        self._stats = stats
        self._options = options
        self._feeds = Feeds(container)
        write_records = partial(
            records.blocks, source=container.source, container_format=container.format
        )
        files: dict[bytes, _Snapshot | _Timeline] = {
            b"info.json": _Snapshot(partial(info.describe, container)),
            b"stats.json": _Snapshot(self._counters),
            b"bodyfile": _Timeline(container, bodyfile.Bodyfile(bodyfile.EXTENDED).blocks),
            b"bodyfile.mactime": _Timeline(container, bodyfile.Bodyfile(bodyfile.MACTIME).blocks),
            b"records": _Timeline(container, write_records),
        }
        self._files = dict(enumerate(files.values(), FOLDER + 1))
        self.children = {b"container": EXTRAS} | dict(zip(files, self._files, strict=True))

    def _counters(self) -> info.Json:
        cache = self._container.decoding.cache.counters()
        damage = self._container.damage.counters()
        return {"cache": cache, **damage, "pid": os.getpid(), "options": self._options}

    def has(self, node: int) -> bool:
        return node == FOLDER or node in self._files

    def is_unmade(self, node: int) -> bool:
        """Whether opening it reads the source. Until then its size is given as 0."""
        return node in self._files and self._files[node].is_unmade

    def lookup(self, name: bytes) -> int | None:
        number = self._feeds.number(name)
        return self.children.get(name) if number is None else _FEEDS + number

    def stat(self, node: int, name: bytes = b"", following: int = 0) -> bytes:
        if node == FOLDER:
            entry = Metadata(stat.S_IFDIR | 0o555)
        elif file := self._files.get(node):
            entry = Metadata(file.mode, file.size())
        else:
            entry = Metadata(READ_ONLY_FILE)
        ino = CONTROL_INOS + min(node, _FEEDS) - FOLDER
        return self._stats.pack(node, ino, entry, 0, name, following)

    def open(self, node: int) -> Stream | Feed:
        return self._files[node].open() if node in self._files else self._feeds.open(node - _FEEDS)
