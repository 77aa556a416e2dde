import struct
import tracemalloc
import zlib

import pytest

import fsmount
from tests.support import ewf
from tests.support.ewf import CHUNK, COMPRESSED, E01Writer, flip, lost_ranges, summed
from tests.support.outcomes import verified

GIB = 1 << 30
HEAD, ENTRIES = 76, 76 + 24


@pytest.mark.parametrize("where", [HEAD, ENTRIES])
def test_a_damaged_table_is_replaced_by_its_copy(path, content, where):
    [writer] = ewf.write_e01([path], content)
    flip(path, writer.places["table"][1] + where)
    assert lost_ranges(path, content) == ([], {"backup-used"})
    assert verified(path)["verdict"] == "failed"


@pytest.mark.parametrize("where", [HEAD, ENTRIES])
def test_without_a_sound_copy_its_chunks_are_lost(path, content, where):
    [writer] = ewf.write_e01([path], content)
    for kind in ("table", "table2"):
        flip(path, writer.places[kind][1] + where)
    lost, warnings = lost_ranges(path, content)
    assert (lost, "damaged-index" in warnings) == ([(4 * CHUNK, 8 * CHUNK)], True)


@pytest.mark.parametrize("where", [HEAD, ENTRIES])
def test_verify_finds_a_damaged_copy(path, content, where):
    [writer] = ewf.write_e01([path], content)
    flip(path, writer.places["table2"][1] + where)
    assert (lost_ranges(path, content)[0], verified(path)["verdict"]) == ([], "failed")


def test_an_offset_of_an_s01_that_points_at_another_chunk(tmp_path, content):
    [path] = ewf.acquire(tmp_path / "disk", content, "-f", "smart", "-b", "16")
    stored = bytearray(path.read_bytes())
    entries = stored.index(b"table\0") + ENTRIES
    stored[entries + 20 : entries + 24] = stored[entries + 8 : entries + 12]
    path.write_bytes(stored)
    assert lost_ranges(path, content)[0] == [(4 * CHUNK, 6 * CHUNK)]


def sparse_chunks(writer, chunks, offsets, entries):
    """Chunks at these offsets from the base, with holes between them."""
    base = writer.descriptor("sectors", offsets[-1] + len(chunks[-1]) - 76)
    for chunk, offset in zip(chunks, offsets, strict=True):
        writer.file.seek(base + offset)
        writer.file.write(chunk)
    writer.section("table", ewf.table(entries, base))


def test_a_segment_past_4_gib_with_last_chunks_that_cross_2_gib(path, content):
    writer = E01Writer(path)
    writer.section("volume", ewf.volume(6 * CHUNK))
    chunks = ewf.chunks_of(content)
    for first in (0, 2, 4):
        stored = [zlib.compress(chunks[first]), summed(chunks[first + 1])]
        sparse_chunks(writer, stored, [76, 2 * GIB - 9], [76 | COMPRESSED, 2 * GIB - 9])
    assert lost_ranges(writer.end(), content[: 6 * CHUNK]) == ([], set())
    assert path.stat().st_size > 6 * GIB


def test_offsets_that_run_into_the_compression_bit(path, content):
    writer = E01Writer(path)
    writer.section("volume", ewf.volume(4 * CHUNK))
    first, *others = ewf.chunks_of(content)[:4]
    offsets = [76, *(2 * GIB - 9 + number * (CHUNK + 4) for number in range(3))]
    stored = [zlib.compress(first), *map(summed, others)]
    sparse_chunks(writer, stored, offsets, [76 | COMPRESSED, *offsets[1:]])
    assert lost_ranges(writer.end(), content[: 4 * CHUNK]) == ([], set())


def test_two_terabytes_open_without_their_tables(path):
    """The entries in the middle are holes, which would fail their checksums if they were read."""
    size, count, tables = 32768, 65534, 932
    writer = E01Writer(path)
    writer.section("volume", ewf.volume(size * (8 + count * tables), size))
    sound = zlib.compress(b"sound..." * (size // 8)), COMPRESSED
    for _ in range(8):
        writer.chunks([sound])
    for _ in range(tables - 1):
        writer.descriptor("table", 24 + 4 * count + 4)
        writer.file.write(summed(struct.pack("<I16x", count)))
        writer.file.seek(4 * count + 4, 1)
    writer.chunks([sound] * count)
    writer.end()
    tracemalloc.start()
    try:
        with fsmount.open(path) as evidence:
            image = evidence.open("disk.E01.raw")
            assert image.seek(-8, 2) > 2 * 10**12
            assert (image.read(), evidence.warnings) == (b"sound...", [])
            assert tracemalloc.get_traced_memory()[1] < 16 << 20
            image.seek(10**12)
            with pytest.raises(fsmount.DamageError, match="fails its checksum"):
                image.read(1)
    finally:
        tracemalloc.stop()


def test_tables_that_end_with_their_entries(path, content):
    writer = E01Writer(path)
    writer.section("volume", ewf.volume(CHUNK))
    base = writer.file.tell()
    writer.section("sectors", summed(content[:CHUNK]))
    for kind in ("table", "table2"):
        writer.section(kind, ewf.table([76], base)[:-4])
    assert lost_ranges(writer.end(), content[:CHUNK]) == ([], set())
    assert verified(path)["verdict"] == "no stored hash"
