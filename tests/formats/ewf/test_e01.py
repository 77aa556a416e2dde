import struct
import zlib

import pytest

import fsmount
from tests.support import disks, ewf
from tests.support.ewf import CHUNK, E01Writer, flip, lost_ranges, summed
from tests.support.outcomes import verified


def test_libewf_agrees_with_the_writer_of_these_tests(path, content):
    paths = [path, path.with_suffix(".E02")]
    ewf.write_e01(paths, content)
    assert ewf.read_by_libewf(*paths) == content
    assert lost_ranges(path, content) == ([], set())


@pytest.mark.parametrize("options", [{"sizes": False}, {"spare": b"junk" * 10}])
def test_descriptors_of_old_writers(path, content, options):
    ewf.write_e01([path], content, **options)
    assert lost_ranges(path, content) == ([], set())


def test_sections_that_say_nothing_new(path, content):
    """Unknown types, `disk` beside `volume`, and Logicube's `data` without a checksum."""
    writer, volume = E01Writer(path), ewf.volume(len(content))
    for kind, body in (("xheader", b"?"), ("volume", volume), ("disk", volume), ("session", b"")):
        writer.section(kind, body)
    writer.chunks([ewf.encoded(chunk) for chunk in ewf.chunks_of(content)], copies=["table"])
    writer.file.flush()
    table = path.read_bytes()[writer.places["table"][0] + 76 :]
    writer.section("incomplete")
    writer.section("table2", table)
    writer.section("data", volume[:-4] + bytes(4))
    assert lost_ranges(writer.end(), content) == ([], set())


@pytest.mark.parametrize("kind", ["header", "volume", "sectors", "table", "table2", "digest"])
@pytest.mark.parametrize("damage", [b"?", bytes(76)], ids=["type", "all"])
def test_a_damaged_descriptor_costs_no_chunk(path, content, kind, damage):
    writers = ewf.write_e01([path, path.with_suffix(".E02")], content)
    writer = next(writer for writer in writers if kind in writer.places)
    with open(writer.path, "r+b") as file:
        file.seek(writer.places[kind][0])
        file.write(damage)
    assert lost_ranges(path, content) == ([], {"damaged-index"})


def test_after_a_lost_table_chunks_are_counted_from_the_end(path, content):
    [writer] = ewf.write_e01([path], content)
    for kind in ("table", "table2"):
        flip(path, writer.places[kind][1])
    assert lost_ranges(path, content)[0] == [(4 * CHUNK, 8 * CHUNK)]


def test_between_two_lost_tables_no_chunk_has_a_known_place(path, content):
    [writer] = ewf.write_e01([path], content, per_table=2)
    for kind in ("table", "table2"):
        flip(path, writer.places[kind][1])
        flip(path, writer.places[kind][3] + 76)
    assert lost_ranges(path, content)[0] == [(2 * CHUNK, 8 * CHUNK)]


def test_an_e01_on_the_disk_is_not_taken_for_what_follows_damage(path, content):
    ewf.write_e01([path], content[::-1])
    outer = path.read_bytes()[: 6 * CHUNK].ljust(6 * CHUNK, b"\0") + content
    [writer] = ewf.write_e01([path], outer, 8, encode=lambda chunk: (summed(chunk), 0))
    with open(path, "r+b") as file:
        file.seek(writer.places["sectors"][0])
        file.write(bytes(76))
    assert lost_ranges(path, outer) == ([], {"damaged-index"})


def test_the_next_descriptor_is_found_far_away(path, content):
    content = content[: 3 * CHUNK] * 250
    [writer] = ewf.write_e01([path], content, 400, encode=lambda chunk: (summed(chunk), 0))
    with open(path, "r+b") as file:
        file.seek(writer.places["sectors"][0])
        file.write(bytes(76))
    assert lost_ranges(path, content, step=1 << 20) == ([], {"damaged-index"})


def test_an_acquisition_that_was_interrupted(tmp_path, content):
    """ewfacquire leaves its last `sectors` with the size of an empty one."""
    writer = E01Writer(tmp_path / "disk.E01")
    writer.section("volume", ewf.volume(len(content)))
    writer.section("sectors")
    writer.file.writelines(ewf.encoded(chunk)[0] for chunk in ewf.chunks_of(content)[:5])
    writer.file.close()
    with fsmount.open(writer.path) as evidence:
        assert "-o salvage" in evidence.warnings[0]
    assert lost_ranges(writer.path, content, salvage=True)[0] == [(5 * CHUNK, len(content))]


def test_a_size_that_disagrees_with_the_next_offset(path, content):
    stored = [ewf.encoded(chunk) for chunk in ewf.chunks_of(content)]
    writer = E01Writer(path)
    writer.section("volume", ewf.volume(len(content)))
    writer.chunks(stored[:4])
    writer.section("session", bytes(100), size=76)
    writer.chunks(stored[4:])
    lost, warnings = lost_ranges(writer.end(), content)
    assert (lost, warnings) == ([(4 * CHUNK, len(content))], {"damaged-index", "missing-data"})


def test_a_chain_that_leads_backwards(path, content):
    writer = E01Writer(path, sizes=False)
    writer.section("volume", ewf.volume(len(content)))
    writer.descriptor("sectors", 13 - 76 - writer.file.tell())
    assert lost_ranges(writer.end(), content)[0] == [(0, len(content))]


def test_a_cut_file_gives_what_has_a_table_and_salvage_gives_each_whole_chunk(path, content):
    [writer] = ewf.write_e01([path], content)
    whole = path.read_bytes()
    cuts = {writer.places["chunk"][7] + 9: 7, writer.places["table"][1]: 8}
    for cut, chunks in (cuts | {writer.places["table"][1] + 105: 8}).items():
        path.write_bytes(whole[:cut])
        lost, warnings = lost_ranges(path, content)
        assert (lost, warnings) == ([(4 * CHUNK, len(content))], {"truncated", "missing-data"})
        lost, warnings = lost_ranges(path, content, salvage=True)
        assert (lost, "salvaged" in warnings) == ([(chunks * CHUNK, len(content))], True)
    path.write_bytes(whole[: writer.places["table"][-1]])
    assert lost_ranges(path, content, salvage=True) == ([], {"truncated", "salvaged"})
    assert verified(path, salvage=True)["verdict"] == "failed"


def test_a_cut_s01_keeps_the_chunks_before_the_cut(tmp_path, content):
    [path] = ewf.acquire(tmp_path / "disk", content, "-f", "smart", "-b", "16", "-c", "none")
    path.write_bytes(path.read_bytes()[: 5 * CHUNK + 4000])
    assert lost_ranges(path, content) == ([(5 * CHUNK, len(content))], {"truncated"})


@pytest.mark.parametrize("write", [lambda path, data: ewf.write_e01([path], data), ewf.write_ex01])
def test_a_lost_first_sector_is_damage_and_never_a_raw_disk(path, tmp_path, content, write):
    disks.partitioned(tmp_path / "raw", [disks.blank(tmp_path / "blank", disks.MIB)])
    write(path, content)
    path.write_bytes((tmp_path / "raw").read_bytes()[:512] + path.read_bytes()[512:])
    with pytest.raises(fsmount.OpenError, match=r"a damaged Ex?01"):
        fsmount.open(path)


@pytest.mark.parametrize(
    ("kind", "head", "entry_size", "count"),
    [("table", "<I16x", 4, (1 << 24) + 1), ("error2", "<I512x", 8, (1 << 22) + 1)],
)
def test_counts_over_the_limits(path, kind, head, entry_size, count):
    writer, head = E01Writer(path), summed(struct.pack(head, count))
    writer.descriptor(kind, len(head) + count * entry_size + 4)
    writer.file.write(head)
    writer.file.seek(count * entry_size + 4, 1)
    with pytest.raises(fsmount.OpenError, match=f"is {count:,}, over the limit"):
        fsmount.open(writer.end())


def test_a_header_over_the_limit_costs_only_the_metadata(path, content):
    writer = E01Writer(path)
    writer.section("header", zlib.compress(bytes(17 << 20)))
    writer.section("volume", ewf.volume(CHUNK))
    writer.chunks([ewf.encoded(content[:CHUNK])])
    with fsmount.open(writer.end()) as evidence:
        assert "over the limit of 16,777,216" in evidence.warnings[0]
        assert evidence.open("disk.E01.raw").read() == content[:CHUNK]
