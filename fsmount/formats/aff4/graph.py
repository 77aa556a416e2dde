"""The facts of `information.turtle`, by subject."""

from __future__ import annotations

import base64
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import lru_cache

from fsmount import limits
from fsmount.errors import OpenError
from fsmount.evidence.hashing import ALGORITHMS
from fsmount.formats.aff4 import turtle
from fsmount.formats.aff4.dialects import (
    MAP_TYPES,
    STREAM_TYPES,
    MapDialect,
    StreamDialect,
)
from fsmount.progress import Progress
from fsmount.text import decode

_HASH_ORDER = {algorithm: place for place, algorithm in enumerate(ALGORITHMS)}


class Subject:
    """Properties go by their local name in the Standard's spelling, types by their full IRI."""

    def __init__(self, uri: str, properties: turtle.Facts) -> None:
        self.uri = uri
        self.properties = properties
        types = properties.get(turtle.TYPE, ())
        self.type_names, self.stream_dialect, self.map_dialect = _typing(
            (types,) if isinstance(types, str) else tuple(types)
        )

    def values(self, name: str) -> list[str]:
        """Without repeats: the parts of a set state many facts twice."""
        held = self.properties.get(name, ())
        return [held] if isinstance(held, str) else list(dict.fromkeys(held))

    def first(self, name: str) -> str | None:
        held = self.properties.get(name)
        return held[0] if isinstance(held, list) else held

    def path(self) -> str | None:
        """Where a file was. Only the raw form can hold every name, so that comes first."""
        if (raw := self.first("originalPathNameRaw")) is not None:
            with suppress(ValueError):
                return decode(base64.b64decode("".join(raw.split()), validate=True))
        name = self.first("originalPathName")
        return self.first("originalFileName") if name is None else name

    def number(self, name: str) -> int | None:
        """The largest, as all but the last part of a split set say 0."""
        held = self.properties.get(name)
        if held is None:
            return None
        if isinstance(held, str) and held.isdecimal() and len(held) < 19:
            return int(held)
        try:
            numbers = [int(value) for value in self.values(name)]
        except ValueError:
            numbers = [-1]
        if min(numbers) < 0:
            raise OpenError(f"the {name} of {self.uri} is not a whole number")
        return limits.STREAM_SIZE.check(max(numbers))

    def hashes(self, name: str = "hash") -> list[tuple[str, str]]:
        """Each (datatype in lower case, digest), in the order in which AFF4 joins them."""
        found = [value.partition(" ")[::2] for value in self.values(name)]
        return sorted(found, key=lambda pair: _HASH_ORDER.get(pair[0], len(_HASH_ORDER)))


@lru_cache(256)
def _typing(
    types: tuple[str, ...],
) -> tuple[frozenset[str], StreamDialect | None, MapDialect | None]:
    return (
        frozenset(iri.rpartition("#")[2] for iri in types),
        next((STREAM_TYPES[iri] for iri in types if iri in STREAM_TYPES), None),
        next((MAP_TYPES[iri] for iri in types if iri in MAP_TYPES), None),
    )


class Graph:
    def __init__(self, facts: dict[str, turtle.Facts] | None = None) -> None:
        self.facts = facts or {}
        self._typed: dict[frozenset[str], list[Subject]] = {}

    def add(self, document: bytes, base: str, progress: Progress) -> Collection[str]:
        """Merge a document in, and return its subjects."""
        added = turtle.parse(document, base, progress)
        for uri, facts in added.items():
            held = self.facts.setdefault(uri, facts)
            if held is not facts:  # another part speaks of it too
                subject = Subject(uri, facts)
                for name in facts:
                    for value in subject.values(name):
                        turtle.add_fact(held, name, value)
        self._typed.clear()
        return added.keys()

    def __getitem__(self, uri: str) -> Subject:
        return Subject(uri, self.facts.get(uri, {}))

    def __iter__(self) -> Iterator[Subject]:
        return (Subject(uri, facts) for uri, facts in self.facts.items())

    def typed(self, types: frozenset[str]) -> list[Subject]:
        """The subjects of any of these types; much quicker than looking at them all."""
        if types not in self._typed:
            stated = ((uri, facts.get(turtle.TYPE, "")) for uri, facts in self.facts.items())
            self._typed[types] = [
                self[uri]
                for uri, own in stated
                if (own in types if isinstance(own, str) else not types.isdisjoint(own))
            ]
        return self._typed[types]
