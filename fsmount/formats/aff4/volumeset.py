"""The volumes of one container, with their graphs merged."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NamedTuple

from fsmount.doubts import INCOMPLETE_LISTING, Kind
from fsmount.errors import DamageError, OpenError
from fsmount.evidence.container import Container
from fsmount.formats.aff4.dialects import AXIOM_NAMES, MAP_TYPES, STANDARD, STREAM_TYPES, Naming
from fsmount.formats.aff4.graph import Graph, Subject
from fsmount.formats.aff4.volumes import TURTLE, Volume, read_table
from fsmount.streams.base import Stream

_MEMBER_TYPES = frozenset({STANDARD + "file", STANDARD + "File"})
_FILE_TYPES = frozenset({STANDARD + "FileImage"})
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
        self.is_salvaged = False
        self.is_graph_intact = True
        self._members: dict[Naming, dict[str, Stored]] = {}

    def add(self, volume: Volume) -> None:
        self.is_salvaged |= volume.is_salvaged
        for fault in volume.faults:
            self._container.doubts.add(Kind.DAMAGED_INDEX, fault)
        document = self._read_turtle(volume)
        self.subjects[volume] = self.graph.add(document, volume.uri, self._container.progress)
        if not volume.uri.startswith("aff4://"):
            volume.uri = self._infer_uri(volume)
        if volume.is_version_lost:
            volume.infer_naming(has_files=bool(self.graph.typed(_FILE_TYPES)))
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

    def adopt(self, volume: Volume, graph: Graph, members: dict[str, Stored]) -> None:
        """In place of `add`, for the one volume of an index."""
        self.volumes, self.graph, self._members = [volume], graph, {volume.naming: members}

    def _read_turtle(self, volume: Volume) -> bytes:
        doubts, turtle = self._container.doubts, volume.top_member(TURTLE)
        try:
            if turtle is None:
                raise DamageError("it is missing")
            document, intact = volume.read_whole(turtle)
        except DamageError as damage:
            what = f"the information.turtle of {volume.path} cannot be read ({damage})"
            if not volume.is_salvaged:
                raise OpenError(f"{what}, so it is damaged or incomplete") from None
            doubts.add(Kind.MISSING_DATA, f"{what}; its members are in .fsmount/container")
            return b""
        if not intact:
            self.is_graph_intact = False
            message = f"the information.turtle of {volume.path} does not match its CRC-32"
            doubts.add(Kind.DAMAGED_INDEX, message)
        return document

    @property
    def may_lack_members(self) -> bool:
        return self._container.doubts.any_of(INCOMPLETE_LISTING)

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
        if AXIOM_NAMES not in self._members:
            return subject.uri
        names = filter(None, (subject.path(), subject.first("originalFileName")))
        uris = [subject.uri, *(f"{self.volumes[0].uri}/{n.replace('%', '%25')}" for n in names)]
        tails = ("", "/00000000", "/map")
        return next((u for u in uris if any(self.find(u + tail) for tail in tails)), subject.uri)

    def streams_and_maps(self) -> list[Subject]:
        return self.graph.typed(frozenset(STREAM_TYPES) | frozenset(MAP_TYPES))
