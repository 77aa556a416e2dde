"""`.fsmount/`: reports on the mounted evidence, as files."""

from __future__ import annotations

import os
import stat
import threading
from collections.abc import Callable, Iterator
from functools import partial

from fsmount.evidence.container import Container
from fsmount.mount.feed import Feed, scope_of
from fsmount.mount.stats import FOREVER, Stats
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


class _Snapshot:
    """A small file that is made afresh each time it is opened."""

    def __init__(self, describe: Callable[[], info.Json]) -> None:
        self._describe = describe

    def size(self) -> int:
        return self.open().size

    def open(self) -> Stream:
        return Bytes(info.to_json(self._describe()).encode())


class _Timeline:
    """Made when it is first opened, and then kept. Until then its size shows as 0."""

    def __init__(
        self, container: Container, write: Callable[[Iterator[Row]], Iterator[bytes]]
    ) -> None:
        self._container = container
        self._write = write
        self._made: Stream | None = None
        self._lock = threading.Lock()

    def size(self) -> int:
        return self._made.size if self._made else 0

    def open(self) -> Stream:
        with self._lock:
            if self._made is None:
                self._made = Spool(self._write(only_rows(timeline(self._container, Scope()))))
            return self._made


class ControlFolder:
    def __init__(self, container: Container, stats: Stats) -> None:
        self._container = container
        self._stats = stats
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
        return {"cache": cache, **self._container.damage.counters(), "pid": os.getpid()}

    def lookup(self, name: bytes) -> int | None:
        scope = scope_of(name)
        if scope and scope.top in self._container.tree.folders:
            return _FEEDS + (scope.top << 2 | scope.md5 << 1 | scope.deleted)
        return self.children.get(name)

    def stat(self, node: int) -> bytes:
        if node == FOLDER:
            entry, timeout = Metadata(stat.S_IFDIR | 0o555), FOREVER
        else:
            size = self._files[node].size() if node in self._files else 0
            entry, timeout = Metadata(READ_ONLY_FILE, size), 0
        return self._stats.pack(
            node + 1, CONTROL_INOS + min(node, _FEEDS) - FOLDER, entry, None, timeout
        )

    def open(self, node: int) -> Stream | Feed:
        if node in self._files:
            return self._files[node].open()
        bits = node - _FEEDS
        return Feed(self._container, Scope(bits >> 2, bool(bits & 2), bool(bits & 1)))
