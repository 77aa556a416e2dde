"""How AFF4 writers differ, as data. Nothing outside this file asks who wrote a container."""

from __future__ import annotations

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from urllib.parse import unquote

from fsmount.streams import codecs
from fsmount.streams.base import Nature, Stream
from fsmount.streams.fill import ZEROS, Fill

STANDARD = "http://aff4.org/Schema#"
PRE_STANDARD = "http://afflib.org/2009/aff4#"
BLACKBAG = "https://blackbagtech.com/aff4/Schema#"
NAMESPACES = (STANDARD, PRE_STANDARD, BLACKBAG)

# Older spellings of properties. The graph stores only the current ones.
PROPERTY_NAMES = {
    "chunk_size": "chunkSize",
    "chunks_in_segment": "chunksInSegment",
    "chunks_per_segment": "chunksInSegment",
    "CompressionMethod": "compressionMethod",
    "compression": "compressionMethod",
    "original_filename": "originalFileName",
    "directory/filename": "fileName",
    "CreationTime": "creationTime",
    "Operation": "operation",
    "StartTime": "startTime",
    "EndTime": "endTime",
    "TimeSource": "timeSource",
    "make": "diskMake",
    "model": "diskModel",
    "serial": "diskSerial",
    "firmwareString": "diskFirmware",
    "deviceName": "diskDeviceName",
    "blockCount": "sectorCount",
}

# Bevy indexes. Each gives the (offset, length) of as many of the chunks asked for as it lists.

Pieces = list[tuple[int, int]]


def _offsets_and_lengths(index: bytes, first: int, stop: int, bevy_size: int) -> Pieces:
    stop = min(stop, len(index) // 12)
    return list(struct.iter_unpack("<QI", index[first * 12 : stop * 12]))


def _ends(index: bytes, first: int, stop: int, bevy_size: int) -> Pieces:
    return _between(bytes(4) + index, first, stop)


def _starts(index: bytes, first: int, stop: int, bevy_size: int) -> Pieces:
    end = struct.pack("<I", min(bevy_size, 0xFFFFFFFF))
    return _between(index[: len(index) // 4 * 4] + end, first, stop)


def _between(table: bytes, first: int, stop: int) -> Pieces:
    part = table[first * 4 : (stop + 1) * 4]
    edges = struct.unpack_from(f"<{len(part) // 4}I", part)
    return [(start, max(0, end - start)) for start, end in pairwise(edges)]


@dataclass(frozen=True)
class StreamDialect:
    # What follows a bevy's name in the names of its index and its block hashes.
    separator: str
    pieces: Callable[[bytes, int, int, int], Pieces]
    # If so, a chunk of exactly the chunk size may still be compressed.
    always_compresses: bool = False


ENCRYPTED_STREAM = STANDARD + "EncryptedStream"
STREAM_TYPES = {
    STANDARD + "ImageStream": StreamDialect(".", _offsets_and_lengths),
    ENCRYPTED_STREAM: StreamDialect(".", _offsets_and_lengths),
    PRE_STANDARD + "stream": StreamDialect("/", _ends),
    STANDARD + "image": StreamDialect("/", _starts, always_compresses=True),  # Rekall-era
}


@dataclass(frozen=True)
class MapDialect:
    """Which of an entry's three 64-bit columns hold what. The first is always the offset."""

    length_column: int
    target_offset_column: int


MAP_TYPES = {
    STANDARD + "Map": MapDialect(1, 2),
    PRE_STANDARD + "map": MapDialect(1, 2),
    STANDARD + "map": MapDialect(2, 1),  # Rekall-era
}

# Codecs, by URI without its scheme and final slash. None is no compression.
_CODECS: dict[str, codecs.InPlaceCodec | None] = {
    "code.google.com/p/snappy": codecs.snappy,
    "github.com/google/snappy": codecs.snappy,
    "www.ietf.org/rfc/rfc1950.txt": codecs.in_place(codecs.zlib),
    "tools.ietf.org/html/rfc1951": codecs.in_place(codecs.any_deflate),
    "code.google.com/p/lz4": codecs.any_lz4,
    "aff4.org/Schema#compression/stored": None,
    "aff4.org/Schema#NullCompressor": None,
    "afflib.org/2009/aff4#nullCompressor": None,
}


def codec_for(uri: str | None) -> codecs.InPlaceCodec | None:
    """Raises KeyError for an unknown one."""
    if uri is None:
        # The Standard says stored; pyaff4 and c-aff4 say zlib. A stored chunk is known by its
        # length and a zlib one by its checksum, so zlib reads both.
        return codecs.in_place(codecs.zlib)
    return _CODECS[uri.partition("://")[2].rstrip("/")]


_PATTERNS = {
    "Zero": ZEROS,
    "FFDevice": Fill(b"\xff"),
    "UnknownData": Fill(b"UNKNOWN", Nature.UNKNOWN),
    "UnreadableData": Fill(b"UNREADABLEDATA", Nature.UNREADABLE),
}
_SYMBOLIC = re.compile(
    r"(?:http://aff4\.org/Schema|http://afflib\.org/(?:2009/aff4|2012/SymbolicStream))#"
    r"(?:(?:SymbolicStream)?([0-9A-Fa-f]{2})|(\w+))"
)


def symbolic_stream(uri: str) -> Stream | None:
    match = _SYMBOLIC.fullmatch(uri)
    if not match:
        return None
    if match[1]:
        return ZEROS if match[1] == "00" else Fill(bytes.fromhex(match[1]))
    return _PATTERNS.get(match[2])


# Member names. The rule comes from the version: trying one rule and then another would give the
# wrong file where both `a b` and `a%20b` exist.

_SCHEME, _ESCAPED_SCHEME = "aff4://", "aff4%3A%2F%2F"


def percent_decode(text: str) -> str:
    return unquote(text, errors="surrogateescape")


@dataclass(frozen=True, eq=False)
class Naming:
    """A member stands for a URI if `of_member` and `of_uri` give the same text."""

    of_member: Callable[[str], str]
    of_uri: Callable[[str], str]

    def key(self, volume: str, name: str) -> str:
        text = self.of_member(name)
        bare = text.removeprefix("/")
        return bare if bare.startswith(_SCHEME) else f"{volume}/{text}"


def _unescape_scheme(name: str) -> str:
    return _SCHEME + name[len(_ESCAPED_SCHEME) :] if name.startswith(_ESCAPED_SCHEME) else name


def without_escapes(name: str) -> str:
    return percent_decode(name).replace("\\", "/")


ESCAPED_NAMES = Naming(percent_decode, str)
LITERAL_NAMES = Naming(_unescape_scheme, lambda uri: uri.replace("%20", " "))
# Magnet AXIOM names members after the original file, with either kind of slash.
AXIOM_NAMES = Naming(without_escapes, without_escapes)
NAMINGS = (ESCAPED_NAMES, LITERAL_NAMES, AXIOM_NAMES)  # an index goes by this order


def naming_for(minor_version: int, tool: str) -> Naming:
    if "AXIOMProcess" in tool:
        return AXIOM_NAMES
    return LITERAL_NAMES if minor_version else ESCAPED_NAMES
