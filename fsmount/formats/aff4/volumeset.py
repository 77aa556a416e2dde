"""The volumes of one container, with their graphs merged."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NamedTuple

from fsmount.doubts import Kind
from fsmount.errors import OpenError
from fsmount.evidence.container import Container
from fsmount.formats.aff4.dialects import AXIOM_NAMES, MAP_TYPES, STANDARD, STREAM_TYPES, Naming
from fsmount.formats.aff4.graph import Graph, Subject
from fsmount.formats.aff4.volumes import TURTLE, Volume, read_table
from fsmount.streams.base import Stream

_MEMBER_TYPES = frozenset({STANDARD + "file", STANDARD + "File"})
_VOLUME_TYPES = frozenset({STANDARD + "ZipVolume", STANDARD + "zip_volume"})
_VOLUME_URI = re.compile(r"aff4://[^/]*")


class Stored(NamedTuple):
    """A member of some volume."""

    volume: Volume
    member: int

    @property
    def size(self) -> int:
        return self.volume.size(self.member)

    def open(self, *, summed: bool = True) -> Stream:
        return self.volume.open(self.member, summed=summed)

    def table(self) -> bytes:
        return read_table(self.volume, self.member)


class VolumeSet:
    def __init__(self, container: Container) -> None:
        self._container = container
        self.volumes: list[Volume] = []
        self.graph = Graph()
        self.subjects: dict[Volume, Collection[str]] = {}  # what each volume speaks of
        self._members: dict[Naming, dict[str, Stored]] = {}

    def add(self, volume: Volume) -> None:
        turtle = volume.top_member(TURTLE)
        if turtle is None:
            raise OpenError(f"{volume.path} has no information.turtle: it is incomplete")
        document, intact = volume.read_whole(turtle)
        if not intact:
            message = f"the information.turtle of {volume.path} does not match its CRC-32"
            self._container.doubts.add(Kind.DAMAGED_INDEX, message)
        self.subjects[volume] = self.graph.add(document, volume.uri, self._container.progress)
        if not volume.uri.startswith("aff4://"):
            volume.uri = self._infer_uri(volume)
        volume.index_members()
        for subject in self.graph.typed(_MEMBER_TYPES):
            name = subject.first("fileName")
            if name and subject.first("stored") in (None, volume.uri):
                member = volume.locate(name)
                if member is not None:
                    volume.members[volume.naming.of_uri(subject.uri)] = member
        merged = self._members.setdefault(volume.naming, {})
        for key, member in volume.members.items():
            merged.setdefault(key, Stored(volume, member))
        self.volumes.append(volume)

    def _infer_uri(self, volume: Volume) -> str:
        named = [subject.uri for subject in self.graph.typed(_VOLUME_TYPES)]
        named = named or [uri for subject in self.graph for uri in subject.values("stored")]
        named = named or [s.uri for s in self.graph if not _VOLUME_URI.fullmatch(s.uri)]
        found = {match[0] for uri in named if (match := _VOLUME_URI.match(uri))}
        found -= {other.uri for other in self.volumes}
        return found.pop() if len(found) == 1 else ""

    @property
    def member_count(self) -> int:
        return sum(len(volume.names) for volume in self.volumes)

    def find(self, uri: str, near: Volume | None = None) -> Stored | None:
        """The member for `uri`, from `near` if that has a copy."""
        if near and (member := near.members.get(near.naming.of_uri(uri))) is not None:
            return Stored(near, member)
        for naming, members in self._members.items():
            if stored := members.get(naming.of_uri(uri)):
                return stored
        return None

    def prefix_of(self, subject: Subject) -> str:
        """What the URIs of a subject's members start with."""
        if AXIOM_NAMES in self._members and (name := subject.first("originalFileName")):
            uri = subject.uri
            if not any(self.find(uri + tail) for tail in ("", "/00000000", "/map")):
                return f"{self.volumes[0].uri}/{name.replace('%', '%25')}"
        return subject.uri

    def streams_and_maps(self) -> list[Subject]:
        return self.graph.typed(frozenset(STREAM_TYPES) | frozenset(MAP_TYPES))
