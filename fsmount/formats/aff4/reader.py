"""Opens an AFF4 container."""

from __future__ import annotations

import re
from functools import partial

from fsmount.doubts import Kind
from fsmount.errors import DamageError, OpenError, SourceError
from fsmount.evidence.container import Container, Detail, Image
from fsmount.formats.aff4 import catalog, keeping, parts
from fsmount.formats.aff4.dialects import ENCRYPTED_STREAM
from fsmount.formats.aff4.extras import show_extras
from fsmount.formats.aff4.graph import Subject
from fsmount.formats.aff4.logical import FileTree
from fsmount.formats.aff4.resolver import Resolver
from fsmount.formats.aff4.turtle import TYPE
from fsmount.formats.aff4.verify import Verifier
from fsmount.formats.aff4.volumes import Volume, ZipVolume
from fsmount.formats.aff4.volumeset import VolumeSet
from fsmount.formats.zip.archive import ZipArchive
from fsmount.streams.base import Missing, Stream
from fsmount.streams.places import Place

_PLUMBING = frozenset(
    {TYPE, "stored", "target", "contains", "interface", "Queries", "memoryAddressMap"}
)
_NUMBER = re.compile(r"0|[1-9][0-9]{0,19}")
_NUMERIC_NAME = re.compile(r"size|.*(Size|Count|Offset)")


def read(container: Container, first: Volume, further: list[Place]) -> None:
    volumes = parts.assemble(container, first, further)
    container.format = "AFF4"
    container.parts += [volume.path for volume in volumes.volumes]
    container.details["volumes"] = [_describe_volume(volumes, v) for v in volumes.volumes]
    volumes = _decrypt(container, volumes)
    resolver = Resolver(container, volumes)
    stock = catalog.take_stock(volumes)
    if not (stock.images or stock.files or volumes.is_salvaged):
        raise OpenError("it is an AFF4 container, but its metadata describes no image or file")
    if container.options.verify:
        _require_block_hashes(resolver)
    images = {subject.uri: _add_image(resolver, subject) for subject in stock.images}
    container.show_images()
    files = FileTree(resolver, stock.files)
    files.build()
    extras = show_extras(resolver, stock, files.members | {volumes.find(uri) for uri in images})
    images |= _add_devices(resolver, files.devices)
    for kind, subjects in stock.records.items():
        subjects.sort(key=lambda subject: subject.first("timestamp") or "")
        distinct = {repr(sorted(d.items())): d for d in map(_describe, subjects)}
        container.details[kind] = list(distinct.values())
    if isinstance(first, ZipVolume) and not stock.unmapped:
        first.archive.keep = partial(keeping.kept, volumes, stock.files, extras)
    container.verify = lambda findings: Verifier(
        container, volumes, images, files.nodes, findings
    ).run()


def _decrypt(container: Container, outer: VolumeSet) -> VolumeSet:
    encrypted = outer.graph.typed(frozenset({ENCRYPTED_STREAM}))
    if not encrypted:
        return outer
    from fsmount.formats.aff4.crypto import DecryptedStream

    container.encrypted = True
    inner = VolumeSet(container)
    for subject in encrypted:
        stream = DecryptedStream(container, outer, subject)
        inner.add(ZipVolume(ZipArchive(stream, outer.volumes[0].place, container)))
    if inner.graph.typed(frozenset({ENCRYPTED_STREAM})):
        raise OpenError("it nests one encrypted container in another, which is not supported")
    return inner


def _require_block_hashes(resolver: Resolver) -> None:
    subjects = resolver.volumes.streams_and_maps()
    streams = [
        resolver.image_stream(s.uri) for s in subjects if s.stream_dialect and s.number("size")
    ]
    if not any(stream.hashes.algorithms for stream in streams):
        raise OpenError(
            "-o verify needs block hashes, and this AFF4 has none. "
            "`fsmount verify` checks the hashes that it does have"
        )
    for stream in streams:
        if count := stream.hashes.unhashed_chunks():
            message = f"{count:,} chunks of {stream.uri} have no hash, and are read unchecked"
            resolver.container.doubts.add(Kind.NOT_VERIFIED, message)


def _add_image(resolver: Resolver, subject: Subject) -> Image:
    container = resolver.container
    name = container.next_image_name()
    try:
        stream = resolver.open(subject.uri)
    except DamageError as damage:
        size, may_pass = subject.number("size"), isinstance(damage, SourceError)
        if may_pass and "dataStream" in subject.properties:
            size = resolver.data_stream(subject).number("size") or size
        if not size:
            raise
        stream = resolver.open_later(subject.uri, size) if may_pass else Missing(size, str(damage))
        container.doubts.add(Kind.UNREADABLE_FILE, f"{name} cannot be read: {damage}")
    return _register(container, name, stream, subject)


def _add_devices(resolver: Resolver, nodes: dict[str, int]) -> dict[str, Image]:
    """Each stays the file that it is, and can be browsed too."""
    container, images = resolver.container, {}
    for uri, node in nodes.items():
        name, size = container.label(node)[1:], container.tree.metadata(node).size
        try:
            stream = resolver.open(uri)
        except (DamageError, OpenError):
            stream = resolver.open_later(uri, size)  # there has been a warning of it
        images[uri] = _register(container, name, stream, resolver.volumes.graph[uri])
        images[uri].node = node
    return images


def _register(container: Container, name: str, stream: Stream, subject: Subject) -> Image:
    details: dict[str, Detail] = {"uri": subject.uri, "types": [*sorted(subject.type_names)]}
    details |= _describe(subject)
    image = Image(name, stream, catalog.is_memory(subject), subject.number("blockSize"), details)
    container.images.append(image)
    return image


def _describe(subject: Subject) -> dict[str, Detail]:
    details: dict[str, Detail] = {}
    for name in sorted(subject.properties.keys() - _PLUMBING):
        numeric = _NUMERIC_NAME.fullmatch(name)
        values: list[Detail] = [
            int(value) if numeric and _NUMBER.fullmatch(value) else value
            for value in subject.values(name)
        ]
        details[name] = values[0] if len(values) == 1 else values
    return details


def _describe_volume(volumes: VolumeSet, volume: Volume) -> Detail:
    details: dict[str, Detail] = {"uri": volume.uri}
    if "major" in volume.version:
        details["version"] = f"{volume.version['major']}.{volume.version.get('minor', '0')}"
    if "tool" in volume.version:
        details["tool"] = volume.version["tool"]
    return details | _describe(volumes.graph[volume.uri])
