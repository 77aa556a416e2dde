import random

import lzfse
import pytest

from fsmount.disks.packing.decmpfs import Header
from fsmount.errors import DamageError
from fsmount.streams.base import Bytes
from fsmount.streams.chunked import Decoding
from tests.support import disks, mac
from tests.support.mac import CHUNK, DECMPFS, TEXT


def content(file, decoding=None):
    header = Header.of(file.xattrs[DECMPFS])
    return header.content(decoding or Decoding(1 << 20), file, lambda: Bytes(file.fork))


def test_lzfse_agrees_with_apples_encoder():
    """libfmos alone refuses a chunk that packs very well."""
    data, dice = disks.mixed_data(1 << 20), random.Random(1)
    for _ in range(300):
        plain = data[dice.randrange(len(data) - CHUNK) :][: dice.randrange(1, CHUNK)]
        assert content(mac.compressed(11, plain)).read(0, len(plain)) == plain
    assert len(lzfse.compress(bytes(5000))) < 200
    assert content(mac.compressed(11, bytes(5000))).read(0, 5000) == bytes(5000)


@pytest.mark.parametrize("kind", mac.CODECS)
def test_a_cut_chunk_is_right_or_an_error(kind):
    plain = TEXT[:5000]
    whole, errors = mac.compressed(kind, plain).xattrs[DECMPFS], 0
    for end in range(16, len(whole), 1 if kind != 9 else 1000):
        try:
            assert content(mac.File(xattrs={DECMPFS: whole[:end]})).read(0, 5000) == plain
        except DamageError:
            errors += 1
    assert errors


def test_stored_data_that_lacks_a_byte_is_not_shifted():
    file = mac.compressed(9, b"text")
    file.xattrs[DECMPFS] = file.xattrs[DECMPFS][:-1]
    with pytest.raises(DamageError):
        content(file).read(0, 4)


@pytest.mark.parametrize("kind", [4, 8, 10, 12])
def test_a_bad_chunk_costs_only_itself(kind):
    file = mac.compressed(kind, TEXT, stored=[0, 2])
    start = file.fork.index(TEXT[:CHUNK]) + CHUNK
    # A stored chunk has nothing to check, so there the table is made to lie.
    lie = (8, (start + 9).to_bytes(4, "little")) if kind == 10 else (start, b"\x70" * 9)
    file.fork = file.fork[: lie[0]] + lie[1] + file.fork[lie[0] + len(lie[1]) :]
    stream = content(file)
    assert stream.read(0, CHUNK) == TEXT[:CHUNK]
    with pytest.raises(DamageError) as failure:
        stream.read(CHUNK + 5, 1)
    assert (failure.value.start, failure.value.end) == (CHUNK, 2 * CHUNK)
    assert kind == 10 or stream.read(2 * CHUNK, 99) == TEXT[2 * CHUNK :][:99]


def test_a_read_in_the_middle_decodes_one_chunk_of_a_padded_table():
    decoding = Decoding(1 << 20)
    stream = content(mac.compressed(12, TEXT, padding=12), decoding)
    assert stream.read(CHUNK + 5, 9) == TEXT[CHUNK + 5 :][:9]
    assert decoding.cache.counters()["bytes"] == CHUNK
