"""Turns a URI into a stream, following maps and references."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import lru_cache

from fsmount import limits
from fsmount.doubts import Kind
from fsmount.errors import DamageError, OpenError, SourceError
from fsmount.evidence.container import Container
from fsmount.formats.aff4.bevies import ImageStream
from fsmount.formats.aff4.dialects import symbolic_stream
from fsmount.formats.aff4.graph import Subject
from fsmount.formats.aff4.maps import FAULTS, read_map
from fsmount.formats.aff4.volumeset import VolumeSet
from fsmount.streams.base import Bytes, Missing, Nature, Slice, Stream
from fsmount.streams.deferred import Deferred
from fsmount.streams.fill import ENDLESS, ZEROS
from fsmount.streams.mapped import MappedStream
from fsmount.text import encode

_BYTE_RANGE = re.compile(r"(.+)\[0x([0-9a-fA-F]{1,16}):0x([0-9a-fA-F]{1,16})\]", re.DOTALL)
_STREAMS_KEPT = 64

Wrapper = Callable[[Subject, Stream], Stream]


def range_base(uri: str) -> str:
    """The stream that a deduplicated block lies in; any other URI as it is."""
    return match[1] if uri.endswith("]") and (match := _BYTE_RANGE.fullmatch(uri)) else uri


class Resolver:
    def __init__(
        self, container: Container, volumes: VolumeSet, wrap: Wrapper = lambda _, stream: stream
    ) -> None:
        """`wrap` may put something of its own around each subject's stream."""
        self.container = container
        self.volumes = volumes
        self.wrap = wrap
        self.image_stream = lru_cache(_STREAMS_KEPT)(self._image_stream)

    def _image_stream(self, uri: str) -> ImageStream:
        return ImageStream(self.container, self.volumes, self.volumes.graph[uri])

    def open(self, uri: str) -> Stream:
        """Raises DamageError for what is absent, and OpenError for what makes no sense."""
        return _Walk(self).open(uri)

    def open_content(self, uri: str) -> Stream:
        """Like `open`, once the evidence is open. Then what makes no sense is only damage."""
        try:
            return self.open(uri)
        except OpenError as error:
            raise DamageError(str(error)) from None

    def open_later(self, uri: str, size: int) -> Stream:
        return Deferred(size, lambda: self.open_content(uri))

    def data_stream(self, subject: Subject) -> Subject:
        """Each stripe has a map of its own, and any of them gives the same bytes."""
        choices = [self.volumes.graph[uri] for uri in subject.values("dataStream")]
        return next((c for c in choices if self.volumes.find(f"{c.uri}/map")), choices[0])


class _Walk:
    """One descent through the graph."""

    def __init__(self, resolver: Resolver) -> None:
        self._resolver = resolver
        self._volumes = resolver.volumes
        self._opened: dict[str, tuple[Stream, int]] = {}  # each with how deep it nests
        self._trail: dict[str, int] = {}  # what is being opened, and its nesting so far

    def open(self, uri: str, outer_size: int | None = None) -> Stream:
        if uri in self._trail:
            raise OpenError(f"the map or stream {uri} refers to itself")
        if uri not in self._opened:
            self._trail[uri] = 0
            limits.STREAM_NESTING.check(len(self._trail))
            try:
                subject = self._volumes.graph[uri]
                stream = symbolic_stream(uri) or self._open_subject(subject, outer_size)
                self._opened[uri] = self._resolver.wrap(subject, stream), self._trail[uri] + 1
            finally:
                del self._trail[uri]
        stream, nesting = self._opened[uri]
        if self._trail:
            parent = next(reversed(self._trail))
            self._trail[parent] = max(self._trail[parent], limits.STREAM_NESTING.check(nesting))
        return stream

    def _open_subject(self, subject: Subject, outer_size: int | None) -> Stream:
        if subject.map_dialect:
            return self._open_map(subject, outer_size)
        if subject.stream_dialect and "size" in subject.properties:
            return self._resolver.image_stream(subject.uri)
        if "dataStream" in subject.properties:
            return self._open_data_stream(subject)
        if member := self._volumes.find(self._volumes.prefix_of(subject)):
            return member.open()
        if match := _BYTE_RANGE.fullmatch(subject.uri):
            return Slice(self.open(match[1]), int(match[2], 16), int(match[3], 16))
        if (target := subject.first("symlinkTarget")) is not None:
            return Bytes(encode(target))
        if subject.number("size") == 0:  # some writers store nothing for an empty file
            return Bytes(b"")
        raise DamageError(f"the data of {subject.uri} is missing")

    def _open_data_stream(self, subject: Subject) -> Stream:
        size, data = subject.number("size"), self._resolver.data_stream(subject)
        stream = self.open(data.uri, size)
        if size is None or size == stream.size:
            limits.STREAM_SIZE.check(stream.size)
            return stream
        if data.map_dialect:
            message = f"{subject.uri} says {size:,} bytes and its map {stream.size:,}"
            self._resolver.container.doubts.add(Kind.SIZE_DIFFERS, f"{message}; the map is used")
            return stream
        return Slice(stream, 0, size)  # some writers round a stream up to whole chunks

    def _open_map(self, subject: Subject, outer_size: int | None) -> Stream:
        table = read_map(self._volumes, subject, outer_size)
        doubts = self._resolver.container.doubts
        if table.overlaps:
            message = f"entries of the map {subject.uri} overlap; where they differ, reads fail"
            doubts.add(Kind.MAP_OVERLAP, message, table.overlaps)
        size = subject.number("size")
        if size is None:
            size = table.extents.end if outer_size is None else outer_size
        if table.extents.end > size:
            message = f"the map {subject.uri} has entries past its size, which are not shown"
            doubts.add(Kind.EXCESS_DATA, message)
        used = set(table.extents.target_ids)
        targets = [self._target(uri) if n in used else ZEROS for n, uri in enumerate(table.targets)]
        targets += [Missing(ENDLESS, fault) for fault in FAULTS]
        gap = subject.first("mapGapDefaultStream")
        return MappedStream(size, table.extents, targets, self._target(gap) if gap else ZEROS)

    def _target(self, uri: str) -> Stream:
        try:
            stream = self.open(uri)
        except SourceError:
            return self._resolver.open_later(uri, ENDLESS)
        except DamageError as damage:
            return Missing(ENDLESS, str(damage))
        if stream.nature is None and self._opened[uri][1] > 2:
            # A few small maps of maps can spell billions of regions, so these are not surveyed.
            stream = Slice(stream, 0, stream.size)
            stream.nature = Nature.DATA
        return stream
