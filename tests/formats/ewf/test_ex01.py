import struct

import pytest

import fsmount
from tests.support import ewf
from tests.support.ewf import CHUNK, Ex01Writer, flip, lost_ranges, summed
from tests.support.findings import described
from tests.support.outcomes import verified


@pytest.fixture
def path(tmp_path):
    return tmp_path / "disk.Ex01"


@pytest.mark.parametrize("flags", [{}, {"compressed_flags": 3}, {"stored_flags": 0}])
def test_zlib_stored_and_pattern_chunks(path, content, flags):
    ewf.write_ex01(path, content, **flags)
    assert ewf.read_by_libewf(path) == content
    assert lost_ranges(path, content) == ([], set())
    assert [check["result"] for check in verified(path)["checks"]] == ["match"] * 3
    unchecked = {"not-verified"} if "stored_flags" in flags else set()
    assert lost_ranges(path, content, verify=True)[1] == unchecked


def test_two_segments_with_metadata_and_read_errors(path, content):
    chunks = ewf.chunks_of(content)
    first = Ex01Writer(path, len(content))
    first.chunks(0, chunks[:5])
    first.end(13)
    second = Ex01Writer(path.with_suffix(".Ex02"), len(content), 2)
    second.chunks(5, chunks[5:])
    errors = summed(struct.pack("<I12x", 1)) + bytes(12) + summed(struct.pack("<QI4x", 70, 3))
    second.section(5, errors)
    assert lost_ranges(second.end(), content) == ([], {"not-acquired"})
    info = described(path)
    assert info["images"][0]["ranges"]["unreadable"] == {"count": 1, "bytes": 1536}
    facts = [info["metadata"][name] for name in ("serial_number", "notes", "acquired")]
    assert (info["format"], facts) == ("Ex01", ["S1", "a\nb\tc", "2023-11-14T22:13:20Z"])
    Ex01Writer(second.path, len(content), 2, guid=b"other").end()
    with pytest.raises(fsmount.OpenError, match="Ex02 belongs to another image"):
        fsmount.open(path)


@pytest.mark.parametrize("shift", [0, -20, -100], ids=["descriptor", "entries", "head"])
def test_a_damaged_table_costs_only_its_chunks(path, content, shift):
    writer = ewf.write_ex01(path, content)
    flip(path, writer.places[4][1] + shift)
    lost, warnings = lost_ranges(path, content)
    assert (lost, "damaged-index" in warnings) == ([(4 * CHUNK, 8 * CHUNK)], True)


def test_a_cut_file_gives_what_has_a_table(path, content):
    writer = ewf.write_ex01(path, content)
    path.write_bytes(writer.content[: writer.places[3][2] - 100])
    lost, warnings = lost_ranges(path, content)
    assert (lost, warnings) == ([(8 * CHUNK, len(content))], {"truncated", "missing-data"})


def test_two_tables_that_list_one_chunk(path, content):
    writer, chunks = Ex01Writer(path, len(content)), ewf.chunks_of(content)
    for first, stop in ((0, 4), (3, 6), (6, 13)):
        writer.chunks(first, chunks[first:stop])
    assert lost_ranges(writer.end(), content)[0] == [(0, 6 * CHUNK)]


def test_encryption_and_bzip2_are_refused_by_name(path):
    writer = Ex01Writer(path, CHUNK)
    writer.section(3, b"ciphertext", flags=2)
    with pytest.raises(fsmount.OpenError, match="encrypted Ex01"):
        fsmount.open(writer.end())
    with pytest.raises(fsmount.OpenError, match="bzip2"):
        fsmount.open(Ex01Writer(path, CHUNK, codec=2).end())
