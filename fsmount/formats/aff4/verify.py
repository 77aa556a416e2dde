"""Checks an AFF4's data against its linear and block hashes, in one pass."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from functools import cache, partial

from fsmount.errors import DamageError, OpenError
from fsmount.evidence.checks import Findings, ImageDigests, Span
from fsmount.evidence.container import Container, Image
from fsmount.evidence.hashing import ALGORITHMS, IMAGE_DIGESTS, LABELS, BlockHashes, Tap
from fsmount.formats.aff4.bevies import ImageStream
from fsmount.formats.aff4.catalog import owner_of
from fsmount.formats.aff4.graph import Subject
from fsmount.formats.aff4.maps import read_map
from fsmount.formats.aff4.resolver import Resolver
from fsmount.formats.aff4.structure import BLOCK_HASHES, Structure
from fsmount.formats.aff4.volumes import ZipVolume
from fsmount.formats.aff4.volumeset import VolumeSet
from fsmount.formats.zip.checking import MemberChecks
from fsmount.limits import GIB
from fsmount.streams.base import Stream
from fsmount.text import decode

# An image past this size that is also this many times its container is too sparse to hash.
_ALWAYS_HASHED = 256 * GIB
_MOST_SPARSENESS = 1000
_BEVY = re.compile(r"/[0-9]{8}\Z")
_TOO_SPARSE = "the image is too large for that, and nearly all of it is fill"


class Verifier:
    def __init__(
        self,
        container: Container,
        volumes: VolumeSet,
        images: dict[str, Image],
        files: dict[str, int],
        findings: Findings,
    ) -> None:
        self._container = container
        self._volumes = volumes
        self._images = images
        self._findings = findings
        self._resolver = Resolver(container, volumes, self._tap)
        by_node = {node: uri for uri, node in files.items()}
        paths = {by_node[n]: decode(path) for path, n in container.tree.walk() if n in by_node}
        self._names = {uri: image.name for uri, image in images.items()}
        self._names |= {uri: path for uri, path in paths.items() if uri not in images}
        self._stored_bytes = sum(v.size(m) for v in volumes.volumes for m in range(len(v.names)))
        self._taps: dict[str, Tap] = {}
        self._drained: set[str] = set()
        self._vouched: set[str] = set()  # subjects whose data a hash covers, all of it
        self._damage_seen = False
        self._linear: dict[str, list[tuple[str, str]]] = defaultdict(list)
        # An image that is too sparse to read through leaves its streams to be read by themselves.
        reads_all = not all(self._is_hashable(image.stream.size) for image in images.values())
        self._streams = dict.fromkeys(
            s.uri for s in volumes.streams_and_maps() if self._is_to_read(s, reads_all)
        )
        self._extents_in = cache(self._find_extents)

    def run(self) -> None:
        for subject in self._volumes.graph:
            linear = [pair for pair in subject.hashes() if pair[0] in ALGORITHMS]
            if linear and BLOCK_HASHES not in subject.uri:
                self._linear[subject.first("integrityStream") or subject.uri] += linear
        tree = self._container.tree
        sizes = (tree.metadata(node).size for _, node in tree.walk() if node not in tree.folders)
        self._container.progress.begin("Verifying", sum(s for s in sizes if self._is_hashable(s)))
        # What is shown goes first: its streams are hashed on the way.
        for uri in dict.fromkeys([*self._names, *self._linear, *self._streams]):
            self._read(uri)
        structure = Structure(self._resolver, self._findings)
        for subject in self._volumes.graph:
            structure.check(subject, self._names.get(subject.uri, subject.uri))
        self._check_crcs()

    def _is_to_read(self, subject: Subject, reads_all: bool) -> bool:
        if not subject.stream_dialect:
            return False
        try:
            return bool(self._resolver.image_stream(subject.uri).hashes.algorithms) or reads_all
        except OpenError:
            return False  # a stub, or a fault that reading it will report

    def _is_hashable(self, size: int) -> bool:
        return size <= max(_ALWAYS_HASHED, self._stored_bytes * _MOST_SPARSENESS)

    def _tap(self, subject: Subject, stream: Stream) -> Stream:
        uri = subject.uri
        if uri not in self._taps and uri not in self._drained and self._is_hashable(stream.size):
            algorithms = {algorithm for algorithm, _ in self._linear.get(uri, ())}
            algorithms.update(IMAGE_DIGESTS if uri in self._images else ())
            blocks = []
            if isinstance(stream, ImageStream):
                blocks = [
                    BlockHashes(
                        a,
                        stream.chunk_size,
                        stream.size,
                        partial(stream.hashes.digest, algorithm=a),
                    )
                    for a in stream.hashes.algorithms
                ]
            if algorithms or blocks or uri in self._names or uri in self._streams:
                self._taps[uri] = Tap(stream, algorithms, blocks)
        return self._taps.get(uri, stream)

    def _read(self, uri: str) -> None:
        findings, name = self._findings, self._names.get(uri, uri)
        covers = "the whole image" if uri in self._images else "the file"
        if uri not in self._names:
            covers = "the stream's own bytes, which are not the whole image"
        try:
            self._resolver.open(uri)
        except (DamageError, OpenError) as error:
            findings.unreadable(name, DamageError(str(error)))
            return
        tap = self._taps.pop(uri, None)
        if tap is None:
            for algorithm, _ in self._linear.get(uri, ()):
                findings.skip(name, LABELS[algorithm], covers, _TOO_SPARSE)
            findings.images.append(ImageDigests(name, {}, _TOO_SPARSE))
            return
        if uri in self._names:
            tap.progress = self._container.progress
        tap.drain()
        self._drained.add(uri)
        for algorithm, stored in self._linear.get(uri, ()):
            findings.compare(name, LABELS[algorithm], covers, stored, tap.hexdigest(algorithm))
        for hashes in tap.blocks:
            stream = self._resolver.image_stream(uri)
            findings.blocks(
                name, "block", hashes, stream.chunk_count, partial(self._locate, stream)
            )
        if uri in self._linear or any(hashes.covers_all for hashes in tap.blocks):
            self._vouched.add(uri)
        elif not tap.blocks and uri in self._names and uri not in self._images:
            findings.skip(name, "hash", covers, "no hash is stored for it")
        if uri in self._images:
            findings.image_read(name, tap)
        elif uri in self._names or not self._damage_seen:  # else its image has told of it
            for damage in tap.damage:
                findings.unreadable(name, damage)
        self._damage_seen |= bool(tap.damage)

    def _locate(self, stream: ImageStream, first: int, stop: int) -> list[tuple[str, Span]]:
        """Where a run of a stream's chunks is shown."""
        start, end = first * stream.chunk_size, min(stop * stream.chunk_size, stream.size)
        found: list[tuple[str, Span]] = []
        for uri, image in self._images.items():
            for low, high in sorted(self._spans_in(uri, stream.uri, start, end)):
                if found and found[-1][0] == image.name and found[-1][1][1] == low:
                    low = found.pop()[1][0]
                found.append((image.name, (low, high)))
        return found or [(self._names.get(stream.uri, stream.uri), (start, end))]

    def _spans_in(self, image: str, stream: str, start: int, end: int) -> Iterator[Span]:
        extents, longest = self._extents_in(image, stream)
        nearby = slice(bisect_left(extents, (start - longest,)), bisect_left(extents, (end,)))
        for offset, length, shown_at in extents[nearby]:
            low, high = max(start, offset), min(end, offset + length)
            if low < high:
                yield shown_at + low - offset, shown_at + high - offset

    def _find_extents(self, image: str, stream: str) -> tuple[list[tuple[int, int, int]], int]:
        """The image's (stream offset, length, image offset), sorted, and the longest length."""
        subject = self._volumes.graph[image]
        if "dataStream" in subject.properties and not subject.map_dialect:
            subject = self._resolver.data_stream(subject)
        extents = [(0, self._images[image].stream.size, 0)] if subject.uri == stream else []
        if subject.map_dialect:
            try:
                table = read_map(self._volumes, subject)
            except DamageError:
                return [], 0
            ids = {number for number, uri in enumerate(table.targets) if uri == stream}
            extents = sorted((at, n, start) for start, n, at, id_ in table.extents if id_ in ids)
        return extents, max((length for _, length, _ in extents), default=0)

    def _check_crcs(self) -> None:
        """Of the members that no hash covers. A match is no proof, but a mismatch is damage."""
        for volume in self._volumes.volumes:
            if not isinstance(volume, ZipVolume):
                continue
            archive = volume.archive
            vouched = {volume.naming.of_uri(uri) for uri in self._vouched}
            covered = {
                member
                for key, member in volume.members.items()
                if key in vouched or (_BEVY.search(key) and owner_of(key) in vouched)
            }
            members = [m for m in range(len(volume.names)) if m not in covered]
            self._container.progress.begin("Checking CRCs", sum(map(volume.size, members)))
            sound, checks = 0, MemberChecks(self._findings)
            for member in members:
                sound += checks.is_sound(archive, member, archive.stream)
                self._container.progress.advance(volume.size(member))
            self._findings.crcs(archive.place.name, sound, len(members), conclusive=False)
