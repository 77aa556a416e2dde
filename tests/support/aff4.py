"""Writes AFF4 containers, for the cases of which no writer's own file is at hand."""

import hashlib
import struct
import zlib
from importlib import import_module

from tests.support.zips import write_zip

SCHEMA = "http://aff4.org/Schema#"
VOLUME = "aff4://00000000-0000-4000-8000-000000000000"
STREAM = "aff4://11111111-0000-4000-8000-000000000000"
MAP = "aff4://22222222-0000-4000-8000-000000000000"
IMAGE = "aff4://33333333-0000-4000-8000-000000000000"
ZERO = SCHEMA + "Zero"


def _raw_deflate(data):
    return zlib.compress(data)[2:-4]


def _snappy(data):
    # python-snappy is the judge. The demo does without it, and has the library that it wraps.
    try:
        return import_module("snappy").compress(data)
    except ImportError:
        return bytes(import_module("cramjam").snappy.compress_raw(data))


def _lz4(framing, **options):
    # The reference library, loaded late, as the demo does without it.
    return lambda data: import_module(f"lz4.{framing}").compress(data, **options)


def _filled(compress):
    return lambda data: compress(data) + bytes(5)


_SNAPPY, _LZ4 = "http://code.google.com/p/snappy/", "https://code.google.com/p/lz4/"
_DEFLATE = "https://tools.ietf.org/html/rfc1951"
CODECS = {
    "snappy": (_SNAPPY, _snappy),
    "snappy-github": ("https://github.com/google/snappy", _snappy),
    "zlib": ("https://www.ietf.org/rfc/rfc1950.txt", zlib.compress),
    "deflate": (_DEFLATE, _raw_deflate),
    "deflate-http": (_DEFLATE.replace("https", "http"), _raw_deflate),
    "deflate-wrapped": (_DEFLATE, lambda data: zlib.compress(data) + b"filler"),
    "lz4": (_LZ4, _lz4("block", store_size=False)),
    "lz4-sized": (_LZ4, _lz4("block")),
    "lz4-frame": (_LZ4, _lz4("frame")),
    "lz4-frame-filled": (_LZ4, _filled(_lz4("frame", block_checksum=True, content_checksum=True))),
    "stored": (SCHEMA + "compression/stored", bytes),
    "null": (SCHEMA + "NullCompressor", bytes),
    "null-old": ("http://afflib.org/2009/aff4#nullCompressor", bytes),
    "absent-stored": (None, bytes),
    "absent-zlib": (None, zlib.compress),
}
TAILS = ("short", "padded", "padded-stored", "raw")


def literal(text):
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


def hashes(data, algorithms=("MD5", "SHA1")):
    digests = (f'"{hashlib.new(a.lower(), data).hexdigest()}"^^aff4:{a}' for a in algorithms)
    return "aff4:hash " + ", ".join(digests)


class Aff4Writer:
    def __init__(self, minor=0, volume=VOLUME, tool="tests"):
        self.volume = volume
        self.minor = minor
        self.statements = []
        self.members = {
            "container.description": volume.encode(),
            "version.txt": f"major=1\nminor={minor}\ntool={tool}\n".encode(),
        }

    def name(self, uri):
        if uri.startswith(self.volume + "/"):
            tail = uri[len(self.volume) + 1 :]
            return tail.replace("%20", " ") if self.minor else tail.replace("%", "%25")
        return uri if self.minor else uri.replace("://", "%3A%2F%2F")

    def say(self, uri, *facts):
        self.statements.append(f"<{uri}> " + " ;\n    ".join(facts) + " .\n")

    def stream(
        self,
        data,
        uri=STREAM,
        *,
        codec="snappy",
        chunk_size=32768,
        per_bevy=4,
        tail="short",
        backwards=False,
        block_hashes=(),
    ):
        method, compress = CODECS[codec]
        span = chunk_size * per_bevy
        for number, first in enumerate(range(0, len(data), span)):
            end = min(len(data), first + span)
            chunks = [data[at : at + chunk_size] for at in range(first, end, chunk_size)]
            stored = [_store(chunk, compress, chunk_size, tail) for chunk in chunks]
            order = range(len(stored))[:: -1 if backwards else 1]
            offsets, position = {}, 0
            for index in order:
                offsets[index], position = position, position + len(stored[index])
            name = f"{self.name(uri)}/{number:08}"
            self.members[name] = b"".join(stored[index] for index in order)
            self.members[f"{name}.index"] = b"".join(
                struct.pack("<QI", offsets[index], len(chunk)) for index, chunk in enumerate(stored)
            )
            for algorithm in block_hashes:
                digests = (hashlib.new(algorithm, chunk).digest() for chunk in chunks)
                self.members[f"{name}.blockHash.{algorithm}"] = b"".join(digests)
        facts = [f"aff4:size {len(data)}", f"aff4:chunkSize {chunk_size}"]
        facts += [f"aff4:chunksInSegment {per_bevy}"]
        facts += [f"aff4:compressionMethod <{method}>"] if method else []
        self.say(uri, "a aff4:ImageStream", *facts)

    def map(self, entries, size, uri=MAP, *facts):
        """Each entry is (offset, length, target offset, target URI)."""
        targets = {target: None for *_, target in entries}
        ids = {target: number for number, target in enumerate(targets)}
        packed = (struct.pack("<QQQI", *entry[:3], ids[entry[3]]) for entry in entries)
        self.members[f"{self.name(uri)}/map"] = b"".join(packed)
        self.members[f"{self.name(uri)}/idx"] = "".join(f"{t}\n" for t in targets).encode()
        self.say(uri, "a aff4:Map", *([] if size is None else [f"aff4:size {size}"]), *facts)

    def image(self, data_stream=MAP, uri=IMAGE, *facts):
        types = "a aff4:DiskImage, aff4:ContiguousImage, aff4:Image"
        self.say(uri, types, f"aff4:dataStream <{data_stream}>", *facts)

    def disk(self, data, **options):
        self.stream(data, **options)
        self.map([(0, len(data), 0, STREAM)], len(data))
        self.image()
        return self

    def file(self, original_name, data, *facts):
        """A file of a logical image. Returns its URI."""
        uri = f"{self.volume}//f{len(self.statements)}"
        self.members[self.name(uri)] = data
        name = f"aff4:originalFileName {literal(original_name)}"
        self.say(uri, "a aff4:FileImage, aff4:Image, aff4:ZipSegment", name, *facts)
        return uri

    def turtle(self):
        prefixes = (
            f"@prefix aff4: <{SCHEMA}> .\n@prefix xsd: <http://www.w3.org/2001/XMLSchema#> .\n"
        )
        return (prefixes + "\n".join(self.statements)).encode("utf-8", "surrogateescape")

    def write(self, path, **options):
        members = dict(self.members)
        members.setdefault("information.turtle", self.turtle())
        return write_zip(path, members, comment=self.volume.encode(), **options)


def _store(chunk, compress, chunk_size, tail):
    if len(chunk) < chunk_size:
        if tail == "raw":
            return chunk
        if tail != "short":
            chunk = chunk.ljust(chunk_size, b"\0")
        if tail == "padded-stored":
            return chunk
    packed = compress(chunk)
    return packed if len(packed) < chunk_size else chunk.ljust(chunk_size, b"\0")


def write_disk(path, data, **options):
    return Aff4Writer().disk(data, **options).write(path)
