"""Our decoding, judged by wimlib."""

import os
import random
import struct
from itertools import islice
from pathlib import Path

import pytest

from fsmount.disks.packing import lzx, windows
from fsmount.errors import DamageError
from tests.support import wimlib

# FSMOUNT_CHUNKS=5000 makes the long run.
CHUNKS = int(os.environ.get("FSMOUNT_CHUNKS", "150"))


def chunks_of_programs(size):
    for path in sorted([*Path("/usr/bin").iterdir(), *Path("/usr/sbin").iterdir()]):
        if not path.is_symlink() and path.is_file() and os.access(path, os.R_OK):
            data = path.read_bytes()[: 200 * size]
            yield from (data[at : at + size] for at in range(0, len(data), size))


@pytest.mark.parametrize("method", wimlib.METHODS)
def test_chunks_of_real_programs(method):
    codec, size = wimlib.METHODS[method]
    decode, count = windows.lzx if codec == wimlib.LZX else windows.xpress, 0
    pairs = ((plain, wimlib.pack(codec, plain, 50)) for plain in chunks_of_programs(size))
    for count, (plain, packed) in enumerate(islice((p for p in pairs if p[0] != p[1]), CHUNKS), 1):
        assert decode(packed, len(plain)) == plain
        if codec == wimlib.LZX and not count % 10:
            assert lzx.decompress(packed, len(plain)) == plain
    assert count == CHUNKS


@pytest.mark.parametrize("before_end", range(4, 13))
def test_a_call_near_the_end_of_an_lzx_chunk(before_end):
    plain = b"some text " * 100 + b"\xe8\1\0\0\0".ljust(12, b"\0")[:before_end]
    assert windows.lzx(wimlib.pack(wimlib.LZX, plain), len(plain)) == plain


def test_an_lzx_chunk_with_no_long_match():
    plain = random.Random(1).randbytes(16384).hex().encode()
    assert windows.lzx(wimlib.pack(wimlib.LZX, plain), len(plain)) == plain


@pytest.mark.parametrize("size", [101, 200])
def test_a_stored_lzx_block(size):
    """Windows writes them, and wimlib only reads them."""
    head = struct.pack("<2H3I", 0x6000 | size >> 4, size << 12 & 0xFFFF, 1, 1, 1)
    packed = head + (b"x" * 50 + b"\xe8\x64\0\0\0").ljust(size + size % 2, b"y")
    right = wimlib.unpack(wimlib.LZX, packed, size)
    assert windows.lzx(packed, size) == lzx.decompress(packed, size) == right


@pytest.mark.parametrize(
    ("codec", "decode"), [(wimlib.LZX, windows.lzx), (wimlib.XPRESS, windows.xpress)]
)
def test_a_cut_chunk_is_right_or_an_error(codec, decode):
    plain = next(chunks_of_programs(4096))
    packed, errors = wimlib.pack(codec, plain), 0
    for end in [*range(0, len(packed), 97), *range(len(packed) - 20, len(packed))]:
        try:
            assert decode(packed[:end], len(plain)) == plain, end
        except DamageError:
            errors += 1
    assert errors > 15


def test_a_short_lznt1_block_is_padded_and_a_wiped_unit_is_an_error():
    assert windows.lznt1(b"\x01\x30ab\x00\x30c\0\0", 9000) == b"ab".ljust(
        4096, b"\0"
    ) + b"c" + bytes(4903)
    with pytest.raises(DamageError, match="wiped"):
        windows.lznt1(bytes(4096), 65536)
    with pytest.raises(DamageError, match="wiped"):
        windows.lznt1(b"\x01\x30ab".ljust(8192, b"\0") + b"more", 65536)
