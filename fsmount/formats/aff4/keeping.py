"""What the index of an AFF4-L holds beside its tree: the graph, to be looked up by subject."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import cast

from fsmount.evidence.container import Container
from fsmount.formats.aff4.dialects import NAMINGS
from fsmount.formats.aff4.graph import Graph
from fsmount.formats.aff4.logical import Files
from fsmount.formats.aff4.resolver import Resolver
from fsmount.formats.aff4.turtle import Facts
from fsmount.formats.aff4.volumes import ZipVolume
from fsmount.formats.aff4.volumeset import Stored, VolumeSet
from fsmount.formats.zip.archive import ZipArchive
from fsmount.index.columns import Column, Lookup, bytes_text, column, lookup, text_bytes
from fsmount.index.file import Values, pack, unpack
from fsmount.tree.metadata import Openers, Origin


def kept(volumes: VolumeSet, uris: Sequence[str], extras: list[int]) -> Values:
    [volume] = volumes.volumes
    return {
        "reader": "aff4",
        "aff4.volume": (volume.uri, NAMINGS.index(volume.naming), volumes.is_graph_intact),
        "aff4.extras": extras,
        **column("aff4.files", map(text_bytes, uris)),
        **column("aff4.names", volume.names),
        **lookup("aff4.members", volume.members, pack),
        **lookup("aff4.facts", volumes.graph.facts, pack),
    }


def restore(container: Container, archive: ZipArchive, values: Values) -> list[Origin]:
    volume, volumes = ZipVolume(archive), VolumeSet(container)
    volume.uri, naming, volumes.is_graph_intact = values["aff4.volume"]
    volume.naming = NAMINGS[naming]
    # Only opening changes these, so what can only be read stands in for them.
    volume.names = cast("list[bytes]", Column(values, "aff4.names", bytes))
    volume.members = cast("dict[str, int]", Lookup(values, "aff4.members", unpack))
    stored = Lookup(values, "aff4.members", lambda packed: Stored(volume, unpack(packed)))
    graph = Graph(cast("dict[str, Facts]", Lookup(values, "aff4.facts", unpack)))
    volumes.adopt(volume, graph, cast("dict[str, Stored]", stored))
    extras = Openers()
    for member in values["aff4.extras"]:
        extras.add(partial(volume.open, member))
    uris = cast("Sequence[str]", Column(values, "aff4.files", bytes_text))
    return [Files(Resolver(container, volumes), uris), extras]
