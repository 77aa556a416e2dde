"""Any read of an image equals the same slice of its source."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fsmount
from fsmount.opening import open_container
from fsmount.options import Options
from fsmount.progress import Progress
from fsmount.streams.reader import blocks
from tests.support import aff, aff4
from tests.support.disks import MIB, mixed_data
from tests.support.zips import write_zip

DATA = mixed_data(4 * MIB)
CACHE_SIZES = st.sampled_from([0, 1, 5000, 100_000, 8 * MIB])
SIZES = st.integers(1, 200_000) | st.integers(2 * MIB, len(DATA))
# Each reader starts somewhere, and makes some reads in a row.
READERS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(1, 300_000), st.integers(1, 12)), min_size=1, max_size=6
)


def assert_reads_right(path, expected, cache_size, readers):
    with fsmount.open(path, cache_size=cache_size) as evidence:
        [entry] = [entry for entry in evidence.walk() if entry.is_file()]

        def read(start, length, count):
            file = evidence.open(entry.path)
            offset = file.seek(int(start * len(expected)))
            for at in range(offset, offset + length * count, length):
                assert file.read(length) == expected[at : at + length], at

        with ThreadPoolExecutor(len(readers)) as pool:
            for job in [pool.submit(read, *reader) for reader in readers]:
                job.result()


@settings(max_examples=50)
@given(SIZES, st.sampled_from([4096, 10_000, 65536, MIB]), CACHE_SIZES, READERS)
def test_aff(tmp_path, size, page_size, cache_size, readers):
    path = aff.write_aff(tmp_path / "a.aff", DATA[:size], page_size)
    assert_reads_right(path, DATA[:size], cache_size, readers)


@settings(max_examples=50)
@given(
    SIZES,
    st.fixed_dictionaries(
        {
            "codec": st.sampled_from(["snappy", "lz4", "lz4-sized", "lz4-frame", "stored"]),
            "tail": st.sampled_from(aff4.TAILS),
            "chunk_size": st.sampled_from([4096, 10_000, 32768]),
            "per_bevy": st.integers(3, 100),
            "backwards": st.booleans(),
        }
    ),
    st.lists(st.tuples(st.integers(0, 9000), st.floats(0, 1), st.floats(0, 1)), max_size=4),
    CACHE_SIZES,
    READERS,
)
def test_an_aff4_map(tmp_path, size, layout, extents, cache_size, readers):
    entries, expected = [], b""
    for gap, start, share in [*extents, (0, 0, 1)]:
        first = int(start * size)
        length = int(share * (size - first))
        entries.append((len(expected) + gap, length, first, aff4.STREAM))
        expected += bytes(gap) + DATA[first : first + length]
    writer = aff4.Aff4Writer()
    writer.stream(DATA[:size], **layout)
    writer.map(entries, len(expected))
    writer.image()
    assert_reads_right(writer.write(tmp_path / "a.aff4"), expected, cache_size, readers)


@settings(max_examples=20)
@given(SIZES, CACHE_SIZES, READERS)
def test_a_deflated_member(tmp_path, size, cache_size, readers):
    members = {"version": b"CLBX-0.3.1", "filesystem/a": DATA[:size]}
    path = write_zip(tmp_path / "a.zip", members, deflate=True)
    assert_reads_right(path, DATA[:size], cache_size, readers)


@pytest.mark.parametrize("codec", ["snappy", "lz4"])
def test_chunks_of_zeros_take_no_room_in_the_cache(tmp_path, codec):
    data = bytes(20 * MIB) + b"1" + bytes(MIB + 5000)
    path = aff4.write_disk(tmp_path / "a.aff4", data, codec=codec)
    with closing(open_container([str(path)], Options(), Progress())) as container:
        assert b"".join(map(bytes, blocks(container.images[0].stream))) == data
        assert container.decoding.cache.counters()["bytes"] < 4 * MIB
