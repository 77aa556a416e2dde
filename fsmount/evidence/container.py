"""Opened evidence: what every format fills in, and what every consumer reads."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cache, cached_property, partial

from fsmount.doubts import Doubts, Kind
from fsmount.errors import DamageError, SourceError
from fsmount.evidence.checks import Findings
from fsmount.options import Options
from fsmount.progress import Progress
from fsmount.streams.base import Missing, Nature, Stream
from fsmount.streams.chunked import Decoding
from fsmount.streams.deferred import Deferred
from fsmount.streams.files import FilePool, LocalPlace
from fsmount.streams.guard import DamageLog, Guarded
from fsmount.streams.places import Place
from fsmount.streams.remote.access import Access
from fsmount.streams.remote.urls import is_url
from fsmount.streams.survey import Share, survey
from fsmount.text import decode
from fsmount.tree.metadata import READ_ONLY_FILE, Metadata, Openers
from fsmount.tree.names import Namer
from fsmount.tree.tree import ROOT, Tree

# Recorded metadata for `info`: text and numbers, in nested lists and maps.
Detail = str | int | bool | list["Detail"] | dict[str, "Detail"]


@dataclass
class Snapshot:
    name: str
    time: int  # nanoseconds since 1970, or 0


@dataclass
class Volume:
    """One of several file systems that share a partition."""

    name: str
    encryption: str | None = None
    locked: bool = False
    snapshots: list[Snapshot] = field(default_factory=list)


@dataclass
class Partition:
    name: str
    offset: int
    size: int
    description: str  # as the partition table has it
    file_system: str | None = None
    encryption: str | None = None
    locked: bool = False
    volumes: list[Volume] = field(default_factory=list)
    snapshots: list[Snapshot] = field(default_factory=list)


@dataclass
class Image:
    """A disk or memory image."""

    name: str
    stream: Stream
    is_memory: bool = False
    sector_size: int | None = None
    details: dict[str, Detail] = field(default_factory=dict)
    node: int = ROOT
    partition_table: str | None = None
    partitions: list[Partition] = field(default_factory=list)

    @cached_property
    def shares(self) -> dict[Nature, Share]:
        return survey(self.stream)


class Container:
    def __init__(self, source: str, options: Options, progress: Progress) -> None:
        self.options = options
        self.progress = progress
        self.doubts = Doubts()
        self._files = FilePool()
        self._remote = Access(self.doubts, options.s3_role)
        self.place = self.place_of(source)
        self.source = self.place.path
        self.decoding = Decoding(options.cache_size)
        self.damage = DamageLog()
        self.tree = Tree()
        # The format fills in the rest.
        self.format = ""
        self.parts: list[str] = []
        self.encrypted = False
        self.images: list[Image] = []
        self.details: dict[str, Detail] = {}
        self.verify: Callable[[Findings], None] = lambda findings: None
        # Finding a node's path is slow, and damage is met again and again.
        self.label = cache(lambda node: decode(self.tree.path(node)))
        self._raw_files = Openers()
        self._raw_origin = self.tree.add_origin(self._raw_files)

    def place_of(self, source: str) -> Place:
        """Where a source that the user named lies. It is closed with the container."""
        return self._remote.place_of(source) if is_url(source) else LocalPlace(self._files, source)

    def opening(self) -> AbstractContextManager[None]:
        """Raises OpenError at its end if a server failed meanwhile."""
        return self._remote.without_failures()

    @property
    def has_disks(self) -> bool:
        return any(not image.is_memory for image in self.images)

    def next_image_name(self) -> str:
        number = f".{len(self.images) + 1}" if self.images else ""
        return f"{self.place.name}{number}.raw"

    def raw_file(self, stream: Stream) -> Metadata:
        """The metadata of a file that shows `stream`, and that nobody recorded."""
        handle = self._raw_files.add(lambda: stream)
        return Metadata(READ_ONLY_FILE, stream.size, self._raw_origin, handle)

    def show_images(self) -> None:
        namer = Namer(self.tree, self.doubts)
        for image in self.images:
            image.node = self.tree.add(ROOT, self.raw_file(image.stream))
            namer.place(ROOT, os.fsencode(image.name), image.node)
            self.tree.allocated[image.node] = image.stream.size - image.shares[Nature.ZERO].bytes
            self._warn_of_absent_ranges(image)
        namer.finish()

    def _warn_of_absent_ranges(self, image: Image) -> None:
        for nature, kind, what in (
            (Nature.MISSING, Kind.MISSING_DATA, "are missing and cannot be read"),
            (
                Nature.UNREADABLE,
                Kind.NOT_ACQUIRED,
                "were unreadable, and read as the imager's fill",
            ),
            (Nature.UNKNOWN, Kind.NOT_ACQUIRED, "were not acquired, and read as UNKNOWN"),
        ):
            share = image.shares[nature]
            if share.ranges:
                message = f"{image.name}: {share.bytes:,} bytes {what}; first at byte {share.first}"
                self.doubts.add(kind, message, share.ranges)

    def open(self, node: int) -> Stream:
        """A file's content, as users get it: damage is logged, and filled if they asked."""
        metadata = self.tree.metadata(node)
        fill = self.options.fill_damage
        try:
            content = self.tree.content(metadata)
        except SourceError:  # the file may stay open for longer than the medium fails
            content = Deferred(metadata.size, partial(self.tree.content, metadata))
        except DamageError as damage:
            content = Missing(metadata.size, str(damage))

        def report(damage: DamageError) -> None:
            self.damage.record(self.label(node), damage, filled=fill)

        return Guarded(content, report, fill)

    def close(self) -> None:
        self._remote.close()  # first, as threads that decode may be waiting for it
        self.decoding.close()
        self._files.close()
