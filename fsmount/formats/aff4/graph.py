"""The facts of `information.turtle`, by subject."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from fsmount import limits
from fsmount.errors import OpenError
from fsmount.formats.aff4 import turtle
from fsmount.formats.aff4.dialects import (
    MAP_TYPES,
    STREAM_TYPES,
    MapDialect,
    StreamDialect,
)
from fsmount.formats.hashing import ALGORITHMS
from fsmount.progress import Progress


class Subject:
    """Properties go by their local name in the Standard's spelling, types by their full IRI."""

    def __init__(self, uri: str, facts: list[str]) -> None:
        self.uri = uri
        self.properties: dict[str, list[str]] = {}
        pairs = iter(facts)
        for name, value in zip(pairs, pairs, strict=True):
            self.properties.setdefault(name, []).append(value)
        self.types = self.properties.pop(turtle.TYPE, [])

    @property
    def type_names(self) -> set[str]:
        return {iri.rpartition("#")[2] for iri in self.types}

    @property
    def stream_dialect(self) -> StreamDialect | None:
        return next((STREAM_TYPES[iri] for iri in self.types if iri in STREAM_TYPES), None)

    @property
    def map_dialect(self) -> MapDialect | None:
        return next((MAP_TYPES[iri] for iri in self.types if iri in MAP_TYPES), None)

    def values(self, name: str) -> list[str]:
        """Without repeats: the parts of a set state many facts twice."""
        return list(dict.fromkeys(self.properties.get(name, ())))

    def first(self, name: str) -> str | None:
        return self.properties[name][0] if name in self.properties else None

    def number(self, name: str) -> int | None:
        """The largest, as all but the last part of a split set say 0."""
        if name not in self.properties:
            return None
        try:
            numbers = [int(value) for value in self.properties[name]]
        except ValueError:
            numbers = [-1]
        if min(numbers) < 0:
            raise OpenError(f"the {name} of {self.uri} is not a whole number")
        return limits.STREAM_SIZE.check(max(numbers))

    def hashes(self, name: str = "hash") -> list[tuple[str, str]]:
        """Each (datatype in lower case, digest), in the order in which AFF4 joins them."""
        found = [
            (kind, digest) for kind, _, digest in (v.partition(" ") for v in self.values(name))
        ]
        return sorted(found, key=lambda pair: (*ALGORITHMS, pair[0]).index(pair[0]))


class Graph:
    def __init__(self) -> None:
        # Name, value, name, value...: a fraction of the memory that dicts would take.
        self._facts: dict[str, list[str]] = {}

    def add(self, document: bytes, base: str, progress: Progress) -> Collection[str]:
        """Merge a document in, and return its subjects."""
        added = turtle.parse(document, base, progress)
        for uri, facts in added.items():
            self._facts[uri] = self._facts[uri] + facts if uri in self._facts else facts
        return added.keys()

    def __getitem__(self, uri: str) -> Subject:
        return Subject(uri, self._facts.get(uri, []))

    def __iter__(self) -> Iterator[Subject]:
        return (Subject(uri, facts) for uri, facts in self._facts.items())

    def typed(self, types: frozenset[str]) -> list[Subject]:
        """The subjects of any of these types; much quicker than looking at them all."""
        mentions = (self[uri] for uri, facts in self._facts.items() if not types.isdisjoint(facts))
        return [subject for subject in mentions if not types.isdisjoint(subject.types)]
