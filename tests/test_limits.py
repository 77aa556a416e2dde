"""Past a limit the refusal is quick and names it, under a cap on memory and processor time."""

import re
import resource
import struct
import zlib
from itertools import pairwise

import msgpack
import pytest

from fsmount import limits
from tests.support import aff, aff4
from tests.support.aff4 import MAP, STREAM, Aff4Writer
from tests.support.clbx import ClbxWriter
from tests.support.commands import PROJECT, fsmount, refusal
from tests.support.disks import MIB
from tests.support.samples import ENCRYPTED
from tests.support.zips import ZipWriter, rewrite, write_zip

BOMB_SIZE = 1 << 30


def capped():
    resource.setrlimit(resource.RLIMIT_DATA, (400 * MIB, 400 * MIB))
    resource.setrlimit(resource.RLIMIT_CPU, (10, 10))


def an_aff(*changes):
    def write(path):
        segments = aff.segments_for(b"data", 512)
        for name, *change in changes:
            segments = [s for s in segments if s[0] != name] + [(name, *change)]
        return aff.write_segments(path, segments)

    return write


def an_aff4(old=b"", new=b"", deflate=False, **members):
    def write(path):
        writer = Aff4Writer().disk(b"data")
        writer.members["information.turtle"] = writer.turtle().replace(old, new, 1)
        writer.members |= {name.replace("_", "."): make() for name, make in members.items()}
        return writer.write(path, deflate=deflate)

    return write


def encrypted(pattern, new):
    def change(members):
        members["information.turtle"] = re.sub(pattern, new, members["information.turtle"])

    return lambda path: rewrite(ENCRYPTED, path, change)


def nested_maps(path):
    writer = Aff4Writer()
    uris = [MAP, *(f"aff4://map{number}" for number in range(2000)), STREAM]
    writer.stream(b"data")
    for uri, target in pairwise(uris):
        writer.map([(0, 4, 0, target)], 4, uri)
    writer.image()
    return writer.write(path)


def huge_turtle(path):
    with ZipWriter(path) as archive:
        archive.add("information.turtle", b"", size=3 << 30)
    return path


def a_clbx(key="a", **fields):
    def write(path):
        writer = ClbxWriter()
        writer.volume().record(key, **{name: make() for name, make in fields.items()})
        return writer.write(path)

    return write


LONG_PREFIX = (
    b"@prefix p: <aff4://" + b"x" * 100_000 + b"> . p:a p:b " + b"p:c," * 99_000 + b"p:d ."
)
PAST = {
    "STREAM_SIZE": an_aff((b"imagesize", 2, aff.quad(1 << 63))),
    "CHUNK_SIZE": an_aff((b"pagesize", 0xFFFFFFFF, b"")),
    "SEGMENT_SIZE": an_aff((b"imagesize", 2, bytes(17 * MIB))),
    "CIPHER_UNIT": encrypted(rb"chunkSize \d+", b"chunkSize 2000000"),
    "KEY_ITERATIONS": encrypted(rb"iterations \d+", b"iterations 999999999999"),
    "CHUNKS_PER_BEVY": an_aff4(b"chunksInSegment 4", b"chunksInSegment 4000000000"),
    "ABSENT_PIECES": an_aff4(b"size 4", b"size 4000000000000000000"),
    "TABLE_SIZE": huge_turtle,
    "NOTE_SIZE": an_aff4(version_txt=lambda: bytes(2 * MIB)),
    "INFLATION": an_aff4(deflate=True, information_turtle=lambda: b" " * 64 * MIB),
    "TURTLE_GROWTH": an_aff4(information_turtle=lambda: LONG_PREFIX),
    "TURTLE_NESTING": an_aff4(information_turtle=lambda: b"<a> <b> " + b"<<( <a> <b> " * 100_000),
    "STREAM_NESTING": nested_maps,
    "RECORD_SIZE": a_clbx(xattr=lambda: {"a": bytes(65 * MIB)}),
    "FOLDER_DEPTH": a_clbx("a/" * 1_000_000 + "b"),
}
NAMES = [name for name, value in vars(limits).items() if isinstance(value, limits.Limit)]


@pytest.mark.parametrize("name", NAMES)
def test_past_a_limit(tmp_path, name):
    message = refusal("info", PAST[name](tmp_path / "evidence"), preexec_fn=capped)
    limit = getattr(limits, name)
    assert limit.what in message
    assert f"over the limit of {limit.most:,}" in message


@pytest.mark.parametrize("name", NAMES)
def test_the_docs_state_each_limit(name):
    limit = getattr(limits, name)
    assert f"| {limit.what} | {limit.most:,}" in (PROJECT / "docs/integrity.md").read_text()


def zlib_bomb():
    packer = zlib.compressobj()
    first, block = (packer.compress(bytes(MIB)) + packer.flush(zlib.Z_FULL_FLUSH) for _ in "12")
    return first + block * (BOMB_SIZE // MIB)


def a_chunk(codec, stored):
    def write(path):
        writer = Aff4Writer().disk(bytes(MIB), codec=codec, chunk_size=MIB)
        bevy = f"{writer.name(STREAM)}/00000000"
        writer.members |= {bevy: stored, f"{bevy}.index": struct.pack("<QI", 0, len(stored))}
        return writer.write(path)

    return write


BOMBS = {
    "zlib page": an_aff((b"pagesize", MIB, b""), (b"page0", 1, zlib_bomb())),
    "zero page": an_aff((b"page0", 0x33, b"\xff" * 4)),
    "LZMA dictionary": an_aff((b"page0", 0x21, b"\x5d" + b"\xff" * 12 + bytes(20))),
    "zlib chunk": a_chunk("zlib", zlib_bomb()[: MIB - 1]),
    "Snappy length": a_chunk("snappy", b"\xff\xff\xff\xff\x07\0a"),
    "LZ4 length": a_chunk("lz4", b"\xff\xff\xff\x7f\x10a"),
}


@pytest.mark.parametrize("name", BOMBS)
def test_decompression_stops_at_the_declared_size(tmp_path, name):
    done = fsmount("cat", BOMBS[name](tmp_path / "evidence"), status=1, preexec_fn=capped)
    assert done.stdout == b""


@pytest.mark.parametrize(
    "table",
    [b"\xdf\xff\xff\xff\xff", b"\x81\xa1a\xdd\xff\xff\xff\xff", b"\x81\xa1a" + b"\x91" * 100_000],
    ids=["count of records", "length of an array", "nesting"],
)
def test_a_table_that_only_claims_to_be_large(tmp_path, table):
    members = {"metadata/metadata.msgpack": table, "metadata/filesystem.msgpack": msgpack.packb({})}
    path = write_zip(tmp_path / "a.zip", members)
    assert "is damaged at record 1" in fsmount("info", path, preexec_fn=capped).out


def test_a_few_maps_that_spell_billions_of_extents(tmp_path):
    writer, target, size = Aff4Writer(), aff4.ZERO, 1
    for level in range(10):
        uri = MAP if level == 9 else f"aff4://map{level}"
        writer.map([(2 * n * size, size, 0, target) for n in range(16)], 32 * size, uri)
        target, size = uri, 32 * size
    writer.image()
    path = writer.write(tmp_path / "a.aff4")
    assert f"{32**10} bytes" in fsmount("info", path, preexec_fn=capped).out
