"""A read that the medium failed is no fact about the image."""

import pytest

import fsmount
from tests.support import ewf
from tests.support.ewf import CHUNK


def read_chunk(evidence, number):
    image = evidence.open("disk.E01.raw")
    image.seek(number * CHUNK)
    return image.read(CHUNK)


@pytest.mark.parametrize("where", ["table", "chunk"])
def test_what_failed_once_is_read_again(medium, path, content, where):
    [writer] = ewf.write_e01([path], content, per_table=1)
    at = writer.places[where][10]
    with fsmount.open(medium.path / path.name) as evidence:
        with medium.failing(at, at + 300), pytest.raises(fsmount.DamageError, match="cannot read"):
            read_chunk(evidence, 10)
        assert read_chunk(evidence, 10) == content[10 * CHUNK : 11 * CHUNK]
        assert evidence.warnings == []


def test_a_bad_sector_among_the_chunks_does_not_stop_the_opening(medium, path, content):
    [writer] = ewf.write_e01([path], content, 100, encode=lambda chunk: (ewf.summed(chunk), 0))
    at = writer.places["chunk"][4] + 4000
    with medium.failing(at, at + 1):
        assert ewf.lost_ranges(medium.path / path.name, content) == (
            [(4 * CHUNK, 5 * CHUNK)],
            set(),
        )


def test_a_bad_sector_under_a_table_costs_the_chunks_that_it_lists(medium, path, content):
    [writer] = ewf.write_e01([path], content, encode=lambda chunk: (ewf.summed(chunk), 0))
    with medium.failing(writer.places["table"][1], writer.places["chunk"][8] + 1):
        [(start, end)], warnings = ewf.lost_ranges(medium.path / path.name, content)
    assert (start, end, "damaged-index" in warnings) == (4 * CHUNK, 9 * CHUNK, True)


def test_opening_takes_few_reads(medium, path, content):
    ewf.write_e01([path], content * 20, per_table=8)
    before = medium.counts()["reads"]
    fsmount.open(medium.path / path.name).close()
    tables = len(content) * 20 // CHUNK // 8 + 1
    assert medium.counts()["reads"] - before <= 2 * tables
