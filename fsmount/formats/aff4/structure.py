"""The hashes over an AFF4's indexes, maps and lists of block hashes."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from fsmount.errors import DamageError, OpenError
from fsmount.evidence.checks import Findings
from fsmount.evidence.hashing import ALGORITHMS, LABELS, new_hash
from fsmount.formats.aff4.bevies import ImageStream
from fsmount.formats.aff4.graph import Subject
from fsmount.formats.aff4.maps import target_uris
from fsmount.formats.aff4.resolver import Resolver
from fsmount.formats.aff4.volumeset import Stored
from fsmount.streams.reader import blocks

BLOCK_MAP_HASH = "blockmaphash"  # starts the datatype of an Image's hash of hashes
BLOCK_HASHES = "/blockhash."

Formula = Callable[[Subject, str], bytes]


class Structure:
    def __init__(self, resolver: Resolver, findings: Findings) -> None:
        self._resolver = resolver
        self._volumes = resolver.volumes
        self._findings = findings

    def check(self, subject: Subject, label: str) -> None:
        for name in subject.properties:
            if name == "hash" or name.endswith("Hash"):
                for kind, stored in subject.hashes(name):
                    self._check_one(subject, label, name, kind, stored)

    def _check_one(self, subject: Subject, label: str, name: str, kind: str, stored: str) -> None:
        if name == "hash" and kind.startswith(BLOCK_MAP_HASH):
            name, kind = "blockMapHash", kind.removeprefix(BLOCK_MAP_HASH)
        title = f"{name} ({LABELS.get(kind, kind)})"
        covers, formula = self._formula(subject, name)
        if kind not in ALGORITHMS:
            self._findings.skip(label, title, covers or "unknown", "its algorithm is unknown")
        elif formula:
            try:
                computed = formula(subject, kind).hex()
            except (DamageError, OpenError) as error:
                self._findings.fault(label, title, covers, str(error))
            else:
                # These vouch for other hashes and for the layout, not for any data.
                self._findings.compare(label, title, covers, stored, computed, conclusive=False)
        elif name != "hash":  # that one covers the data, and is checked as it is read
            self._findings.skip(label, title, "unknown", "no reliable formula for it is known")

    def _formula(self, subject: Subject, name: str) -> tuple[str, Formula | None]:
        formulas: dict[str, tuple[str, Formula]] = {}
        if subject.stream_dialect:
            formulas = {
                "imageStreamIndexHash": ("the stream's bevy indexes", self._indexes),
                "imageStreamHash": ("the stream's other hashes and its indexes", self._stream),
                "blockHashesHash": ("the stream's list of block hashes", self._own_list),
            }
        elif subject.map_dialect:
            formulas = {
                "mapPointHash": ("the map's entries", self._map_members("map")),
                "mapIdxHash": ("the map's list of targets", self._map_members("idx")),
                "mapPathHash": ("the map's mapPath", self._map_members(self._path_name(subject))),
                "mapHash": self._map_hash(subject),
                "blockMapHash": ("the block hashes and the map", self._block_map),
                "blockHashesHash": ("the block hashes and the map", self._older_block_map),
            }
        elif "dataStream" in subject.properties:
            formulas = {"blockMapHash": ("the block hashes and maps of the image", self._image)}
        elif BLOCK_HASHES in subject.uri:
            formulas = {"hash": ("the stream's list of block hashes", self._named_list)}
        return formulas.get(name, ("", None))

    def _image_stream(self, uri: str) -> ImageStream:
        if not self._volumes.graph[uri].stream_dialect:
            raise DamageError(f"the stream {uri} is missing")
        return self._resolver.image_stream(uri)

    def _list(self, uri: str, of: str, algorithm: str) -> bytes:
        stream = self._image_stream(uri)
        return _digest(algorithm, (stream.hashes.member(n, of) for n in range(stream.bevy_count)))

    def _lists(self, uri: str, algorithm: str) -> bytes:
        kinds = self._image_stream(uri).hashes.algorithms
        return b"".join(self._list(uri, of, algorithm) for of in kinds)

    def _own_list(self, subject: Subject, algorithm: str) -> bytes:
        return self._list(subject.uri, algorithm, algorithm)

    def _named_list(self, subject: Subject, algorithm: str) -> bytes:
        uri, _, of = subject.uri.rpartition(BLOCK_HASHES)
        return self._list(uri, of.lower(), algorithm)

    def _indexes(self, subject: Subject, algorithm: str) -> bytes:
        stream = self._image_stream(subject.uri)
        return _digest(algorithm, (stream.member(n, "index") for n in range(stream.bevy_count)))

    def _stream(self, subject: Subject, algorithm: str) -> bytes:
        try:
            linear = b"".join(bytes.fromhex(digest) for _, digest in subject.hashes())
        except ValueError:
            raise DamageError("one of the stream's hashes is not hex") from None
        rest = self._lists(subject.uri, algorithm) + self._indexes(subject, algorithm)
        return new_hash(algorithm, linear + rest).digest()

    def _map_members(self, *names: str) -> Formula:
        return lambda subject, algorithm: _digest(
            algorithm, (self._volumes.find(f"{subject.uri}/{name}") for name in names)
        )

    def _path_name(self, subject: Subject) -> str:
        return "mappath" if self._volumes.find(f"{subject.uri}/mappath") else "mapPath"

    def _names(self, subject: Subject) -> list[str]:
        path = self._path_name(subject)
        return ["map", "idx"] + [path] * bool(self._volumes.find(f"{subject.uri}/{path}"))

    def _map_hash(self, subject: Subject) -> tuple[str, Formula]:
        # Until Evimetry had a mapPointHash, this was it.
        if subject.first("mapVersion") == "2" and "mapPointHash" not in subject.properties:
            return "the map's entries", self._map_members("map")
        return "all of the map's members", self._whole_map

    def _whole_map(self, subject: Subject, algorithm: str) -> bytes:
        # Over the members' bytes. The Standard's hash of hashes is not what writers compute.
        return self._map_members(*self._names(subject))(subject, algorithm)

    def _with_map(self, subject: Subject, algorithm: str, lists: Iterable[bytes]) -> bytes:
        members = [self._map_members(name)(subject, algorithm) for name in self._names(subject)]
        return new_hash(algorithm, b"".join([*lists, *members])).digest()

    def _own_streams(self, subject: Subject) -> list[ImageStream]:
        """The map's streams that lie in its own volume."""
        home = self._volumes.find(f"{subject.uri}/map")
        uris = subject.values("dependentStream") or target_uris(self._volumes, subject)
        graph = self._volumes.graph
        streams = [self._image_stream(u) for u in dict.fromkeys(uris) if graph[u].stream_dialect]
        return [s for s in streams if home and (s.member(0) or home).volume is home.volume]

    def _block_map(self, subject: Subject, algorithm: str) -> bytes:
        lists = (self._lists(stream.uri, algorithm) for stream in self._own_streams(subject))
        return self._with_map(subject, algorithm, lists)

    def _older_block_map(self, subject: Subject, algorithm: str) -> bytes:
        streams = self._own_streams(subject)
        lists = (self._list(s.uri, of, of) for s in streams for of in s.hashes.algorithms)
        return self._with_map(subject, algorithm, lists)

    def _image(self, subject: Subject, algorithm: str) -> bytes:
        maps = [self._volumes.graph[uri] for uri in sorted(subject.values("dataStream"))]
        digests = [self._block_map(each, algorithm) for each in maps]
        return digests[0] if len(digests) == 1 else new_hash(algorithm, b"".join(digests)).digest()


def _digest(algorithm: str, members: Iterable[Stored | None]) -> bytes:
    hashed = new_hash(algorithm)
    for member in members:
        if member is None:
            raise DamageError("a member that it covers is missing")
        for block in blocks(member.open(summed=False)):
            hashed.update(block)
    return hashed.digest()
