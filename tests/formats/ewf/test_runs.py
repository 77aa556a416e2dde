"""The quick way with a run of chunks gives nothing that the careful way would not."""

import random
import zlib
from contextlib import closing

import pytest

from fsmount.errors import DamageError
from fsmount.formats.ewf.runs import Runs
from fsmount.opening import open_container
from fsmount.options import Options
from fsmount.progress import Progress
from fsmount.streams.cache import BLANK
from fsmount.streams.chunked import ChunkedStream
from tests.support import ewf
from tests.support.ewf import CHUNK, COMPRESSED, flip, lost_ranges, summed

pytestmark = pytest.mark.usefixtures("either_inflater")


def chunks_in(path):
    return closing(open_container([str(path)], Options(), Progress()))


def run_of(chunks, first, stop, runs=None):
    table = chunks.placed[0].table
    locations = table.locate(chunks.entries(0), first, stop)
    return (runs or Runs(CHUNK)).decode(table.file, locations)


def test_packed_and_stored_chunks(path, content):
    ewf.write_e01([path], content, per_table=13)
    with chunks_in(path) as container:
        chunks = container.images[0].stream
        for first, stop in ((0, 12), (1, 2), (2, 4)):
            assert run_of(chunks, first, stop) == content[first * CHUNK : stop * CHUNK]
        assert run_of(chunks, 10, 13) is None  # the last is short


def test_an_ex01(tmp_path, content):
    path = ewf.write_ex01(tmp_path / "disk.Ex01", content).path
    with chunks_in(path) as container:
        chunks = container.images[0].stream
        assert run_of(chunks, 0, 2) == content[: 2 * CHUNK]
        assert run_of(chunks, 0, 4) is None  # one is a pattern


def test_only_zeros_are_blank(path):
    content = bytes(5 * CHUNK) + b"\1" * CHUNK + bytes(2 * CHUNK)
    [writer] = ewf.write_e01([path], content, per_table=8)
    flip(path, writer.places["table"][0] - 1)  # the checksum of the last
    with chunks_in(path) as container:
        chunks, runs = container.images[0].stream, Runs(CHUNK)
        assert run_of(chunks, 0, 2, runs) is BLANK
        assert run_of(chunks, 2, 4, runs) is BLANK
        assert run_of(chunks, 4, 6, runs) == content[4 * CHUNK : 6 * CHUNK]
        assert run_of(chunks, 6, 8, runs) is None


@pytest.mark.parametrize("change", [lambda chunk: chunk[:-1], lambda chunk: chunk + b"x"])
@pytest.mark.parametrize(
    "encode", [lambda c: (zlib.compress(c), COMPRESSED), lambda c: (summed(c), 0)]
)
def test_a_chunk_of_the_wrong_length(path, content, change, encode):
    wrong = content[CHUNK : 2 * CHUNK]
    ewf.write_e01([path], content, encode=lambda c: encode(change(c) if c == wrong else c))
    with chunks_in(path) as container:
        assert run_of(container.images[0].stream, 0, 4) is None


@pytest.mark.parametrize("seed", range(5))
def test_with_any_offsets_it_agrees_with_the_careful_way(path, content, seed):
    chance, refused = random.Random(seed), 0
    ewf.write_e01([path], content, per_table=13)
    with chunks_in(path) as container:
        chunks = container.images[0].stream
        sound = bytes(chunks.entries(0))
        for _ in range(200):
            entries = bytearray(sound)
            entries[chance.randrange(len(entries))] ^= 1 << chance.randrange(8)
            chunks.entries = lambda _, entries=entries: entries
            first = chance.randrange(11)
            stop = chance.randrange(first + 1, 13)
            careful = ChunkedStream.load_joined(chunks, first, stop)
            run = run_of(chunks, first, stop)
            assert run is None or run == careful == content[first * CHUNK : stop * CHUNK]
            refused += run is None
    assert 0 < refused < 200


def test_a_read_that_fails_is_left_to_the_careful_way(path, content, monkeypatch):
    def fail(offset, length):
        raise DamageError("it is gone", offset, offset + length)

    ewf.write_e01([path], content)
    with chunks_in(path) as container:
        chunks = container.images[0].stream
        assert run_of(chunks, 0, 4)
        monkeypatch.setattr(chunks.placed[0].table.file, "read", fail)
        assert run_of(chunks, 0, 4) is None


def test_bad_chunks_in_a_long_read_cost_only_themselves(path, content):
    content = content[: 12 * CHUNK] * 40 + bytes(400 * CHUNK)
    [writer] = ewf.write_e01([path], content, per_table=700)
    bad = (300, 391, 650)  # packed, stored, and zeros
    for number in bad:
        flip(path, writer.places["chunk"][number + 1] - 1)
    assert lost_ranges(path, content)[0] == [(n * CHUNK, (n + 1) * CHUNK) for n in bad]
