import random
import struct
import zlib

import pytest

from tests.support import commands, ewf
from tests.support.ewf import CHUNK, COMPRESSED, flip, lost_ranges, summed
from tests.support.library import read_image


@pytest.mark.parametrize("number", [0, 1, 3, 7, 12])
def test_a_bad_chunk_costs_only_itself(path, content, number):
    [writer] = ewf.write_e01([path], content)
    flip(path, writer.places["chunk"][number] + 5)
    start, end = number * CHUNK, min((number + 1) * CHUNK, len(content))
    assert lost_ranges(path, content)[0] == [(start, end)]
    assert read_image(path, damaged="zeros") == content[:start] + bytes(end - start) + content[end:]


def test_a_bad_chunk_is_eio_in_a_mount(mount, tmp_path):
    noise = random.Random(1).randbytes(3 << 20)
    [path] = ewf.acquire(tmp_path / "disk", noise)
    flip(path, path.read_bytes().index(noise[2_000_000:2_000_020]))
    start = 2_000_000 // 32768 * 32768
    shown = commands.raw_file(mount(path))
    assert commands.unreadable_ranges(shown, noise) == [(start, start + 32768)]


def test_zlib_chunks_may_be_longer_than_their_content(path, content):
    ewf.write_e01([path], content, encode=lambda chunk: (zlib.compress(chunk, 0), COMPRESSED))
    assert lost_ranges(path, content) == ([], set())


@pytest.mark.parametrize("change", [lambda chunk: chunk[:-1], lambda chunk: chunk + b"x"])
@pytest.mark.parametrize(
    "encode", [lambda c: (zlib.compress(c), COMPRESSED), lambda c: (summed(c), 0)]
)
def test_a_chunk_of_the_wrong_length(path, content, change, encode):
    wrong = content[CHUNK : 2 * CHUNK]
    ewf.write_e01([path], content, encode=lambda c: encode(change(c) if c == wrong else c))
    assert lost_ranges(path, content)[0] == [(CHUNK, 2 * CHUNK)]


def as_tableau_td3(chunk):
    """A compressed block, and two stored ones with 0 for the complement of their length."""
    packer = zlib.compressobj()
    stored = packer.compress(chunk[:256]) + packer.flush(zlib.Z_FULL_FLUSH)
    for is_last, part in enumerate((chunk[256:384], chunk[384:])):
        stored += struct.pack("<BHH", is_last, len(part), 0) + part
    return stored + struct.pack(">I", zlib.adler32(chunk)), COMPRESSED


def test_stored_blocks_without_a_complement(path, content):
    content = bytes(CHUNK) + content
    [writer] = ewf.write_e01([path], content, encode=as_tableau_td3)
    flip(path, writer.places["chunk"][2] + 2000)
    assert lost_ranges(path, content)[0] == [(2 * CHUNK, 3 * CHUNK)]


def test_long_runs_of_one_chunk(path):
    """Batches that repeat are shared, which must not mix up two runs or hide damage in one."""
    content = b"".join(byte * (2 << 20) for byte in (b"\0", b"\xff", b"\0")) + bytes(CHUNK + 512)
    [writer] = ewf.write_e01([path], content, per_table=100)
    assert lost_ranges(path, content, step=1 << 18) == ([], set())
    flip(path, writer.places["chunk"][700] + 5)
    assert lost_ranges(path, content)[0] == [(700 * CHUNK, 701 * CHUNK)]
