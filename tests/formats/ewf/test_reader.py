import hashlib
import json
import random

import pytest

import fsmount
from tests.support import commands, disks, ewf
from tests.support.ewf import CHUNK, E01Writer, lost_ranges, summed
from tests.support.findings import described
from tests.support.library import read_image
from tests.support.outcomes import verified

FORMATS = ["ewf", "smart", "ftk", *(f"encase{n}" for n in range(1, 8)), "ewfx"]
FORMATS += ["linen5", "linen6", "linen7"]
SAMPLES = [
    *("ext2.E01", "image-split.E01", "imageformat_mmls_1.E01", "exfat1.E01", "ntfs_sample.E01"),
    *("gpt_130_partitions.E01", "read-errors.E01", "zeros_128s.Ex01", "mixed.Ex01"),
]


@pytest.fixture(scope="module")
def large():
    return disks.mixed_data(1_500_160) + random.Random(1).randbytes(900_096)


@pytest.mark.parametrize("name", SAMPLES)
def test_the_public_samples(corpus, name):
    folder = corpus.parent / "ewf"
    expected = json.loads((folder / "manifest.json").read_bytes())[name]
    report = verified(folder / name)
    assert (report["verdict"], report["computed"][0]["sha1"]) == ("passed", expected["sha1"])
    assert len(report["parts"]) == 1 + len(expected.get("parts", []))
    assert report["warnings"].keys() <= {"not-acquired"}
    assert described(folder / name)["images"][0]["size"] == expected["size"]


@pytest.mark.parametrize("kind", FORMATS)
def test_each_layout_that_ewfacquire_writes(tmp_path, large, kind):
    level = "none" if FORMATS.index(kind) % 2 else "fast"
    options = "-f", kind, "-c", level, "-S", "1MiB", "-d", "sha1"
    segments = ewf.acquire(tmp_path / "disk", large, *options)
    assert len(segments) > 1
    assert read_image(segments[-1]) == large
    report = verified(segments[0])
    assert (report["verdict"], report["warnings"]) == ("passed", {})
    assert report["format"] == ("S01" if kind in ("ewf", "smart") else "E01")


@pytest.mark.parametrize(
    ("sectors", "sector_size"), [(16, 512), (32768, 512), (64, 2048), (16, 4096)]
)
def test_sizes_of_chunk_and_sector(tmp_path, large, sectors, sector_size):
    options = "-b", str(sectors), "-P", str(sector_size), "-c", "fast"
    [path] = ewf.acquire(tmp_path / "disk", large, *options)
    assert read_image(path) == large
    assert described(path)["images"][0]["sector_size"] == sector_size


def test_a_mount_shows_the_disk_and_its_files(mount, tmp_path, sample_files):
    raw = disks.ext(tmp_path / "volume", sample_files).read_bytes()
    [path] = ewf.acquire(tmp_path / "Pièce 1", raw, "-c", "best")
    point = mount(path, "-o", "browse,verify")
    assert (point / "Pièce 1.E01.raw").read_bytes() == raw
    assert commands.files_under(point / "p1") == commands.files_under(sample_files)


@pytest.mark.parametrize("size", [32768 * 2 + 100, 32768 + 612])
@pytest.mark.parametrize("level", ["none", "best"])
def test_a_last_part_of_a_sector_is_stored_and_hashed_but_not_shown(tmp_path, large, size, level):
    [path] = ewf.acquire(tmp_path / "disk", large[-size:], "-c", level)
    assert read_image(path) == large[-size:-100]
    report = verified(path)
    assert (report["verdict"], list(report["warnings"])) == ("passed", ["excess-data"])
    assert "the 100 bytes that are stored past" in report["checks"][0]["covers"]


def test_a_last_chunk_that_is_padded(path, content):
    ewf.write_e01([path], content, encode=lambda chunk: ewf.encoded(chunk.ljust(CHUNK, b"\0")))
    assert lost_ranges(path, content) == ([], set())


@pytest.mark.parametrize("is_repeated", [False, True])
def test_counts_that_were_left_zero(path, content, is_repeated):
    writer = E01Writer(path)
    writer.section("volume", ewf.volume(0))
    writer.chunks([ewf.encoded(chunk) for chunk in ewf.chunks_of(content)])
    writer.section("data", ewf.volume(len(content) * is_repeated))
    assert lost_ranges(writer.end(), content) == ([], {"size-inferred"})


@pytest.mark.parametrize(
    ("chunks", "result"),
    [(2, ([], {"excess-data"})), (6, ([(4 * CHUNK, 6 * CHUNK)], {"missing-data"}))],
)
def test_a_size_that_the_tables_do_not_fit(path, content, chunks, result):
    writer = E01Writer(path)
    writer.section("volume", ewf.volume(chunks * CHUNK))
    writer.chunks([ewf.encoded(chunk) for chunk in ewf.chunks_of(content)[:4]])
    assert lost_ranges(writer.end(), content[: chunks * CHUNK]) == result


def test_the_imagers_read_errors_are_content_and_are_counted(path, content):
    writer = E01Writer(path)
    writer.section("volume", ewf.volume(len(content)))
    writer.chunks([ewf.encoded(chunk) for chunk in ewf.chunks_of(content)])
    entries = b"".join(n.to_bytes(4, "little") for n in (70, 3, 15, 2, 72, 2, 193, 1000))
    writer.section("error2", summed(b"\4".ljust(516, b"\0")) + summed(entries))
    writer.hashes(content)
    assert lost_ranges(writer.end(), content) == ([], {"not-acquired"})
    info = described(path)
    [image] = info["images"]
    assert image["ranges"]["unreadable"] == {"count": 3, "bytes": (2 + 4 + 1) * 512}
    assert image["metadata"]["unreadable_sectors"] == ["15-16", "70-73", "193-1192"]
    assert info["metadata"]["md5"] == hashlib.md5(content).hexdigest()
    assert verified(path)["verdict"] == "passed"


def test_memory_is_not_taken_for_a_disk(path, content):
    writer = E01Writer(path)
    writer.section("volume", ewf.volume(CHUNK, media=16))
    writer.chunks([ewf.encoded(content[:CHUNK])])
    assert described(writer.end())["images"][0]["kind"] == "memory"


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (ewf.volume(1 << 30, chunk_size=1 << 29), "chunk size is 536,870,912, over the limit"),
        (ewf.volume(1 << 63, chunk_size=1 << 40, sector_size=1 << 20), "over the limit"),
        (summed(bytes(1048)), "nothing in it states the size of a chunk"),
        (bytes(1051) + b"\1", "volume section fails its checksum"),
    ],
    ids=["chunk", "size", "zero", "checksum"],
)
def test_a_volume_that_cannot_be_used(path, body, message):
    writer = E01Writer(path)
    writer.section("volume", body)
    with pytest.raises(fsmount.OpenError, match=message):
        fsmount.open(writer.end())
