"""A hurt AFF4 gives right bytes or an error, and `verify` passes only what it read."""

import random

import pytest

import fsmount
from fsmount.errors import SourceError
from tests.support.aff4 import IMAGE, MAP, STREAM, Aff4Writer, hashes
from tests.support.commands import checks, files_under
from tests.support.outcomes import lost_pages, outcome, verified
from tests.support.zips import flip, flip_in_member, header_of

CHUNK = 4096
NOISE = random.Random(1).randbytes(12 * CHUNK)
HASHES = "/00000001.blockHash.md5"


def hashed(*algorithms):
    return Aff4Writer().disk(NOISE, chunk_size=CHUNK, block_hashes=algorithms)


@pytest.fixture
def changed(tmp_path):
    """Chunk 5, in the second bevy, is changed. Only block hashes tell."""
    path = hashed("md5").write(tmp_path / "x")
    flip_in_member(path, "/00000001", CHUNK + 7)
    return path


@pytest.mark.parametrize(("central", "field"), [(False, 0), (False, 26), (True, 10), (True, 0)])
def test_hashes_that_cannot_be_read_are_not_no_hashes(changed, central, field):
    flip(changed, header_of(changed, HASHES, central) + field)
    assert lost_pages(changed, NOISE, CHUNK, verify=True) == [4, 5, 6, 7]
    assert verified(changed)["verdict"] == "failed"


def test_hashes_whose_size_was_flipped(changed):
    flip(changed, header_of(changed, HASHES, central=True) + 24, 64)
    assert lost_pages(changed, NOISE, CHUNK, verify=True) == [4, 5, 6, 7]


def test_after_a_passing_fault_in_the_hashes_the_sound_neighbours_read(changed, medium):
    at = header_of(changed, HASHES)
    with fsmount.open(medium.path / "x", verify=True) as evidence:
        file = evidence.open("x.raw")
        with medium.failing(at + 10, at + 20):
            for chunk in (4, 5):
                file.seek(chunk * CHUNK)
                with pytest.raises(SourceError, match="stored MD5 cannot be read"):
                    file.read(CHUNK)
        with pytest.raises(fsmount.DamageError, match="does not match"):
            file.read(CHUNK)
        file.seek(4 * CHUNK)
        assert file.read(CHUNK) == NOISE[4 * CHUNK : 5 * CHUNK]


def test_verify_fails_if_sound_hashes_cannot_be_read(tmp_path, medium):
    at = header_of(hashed("md5").write(tmp_path / "x"), HASHES)
    medium.fail(at + 10, at + 20)
    reasons = [check["reason"] for check in checks(verified(medium.path / "x"), "mismatch")]
    assert "the stored hashes cannot be read" in reasons[0]


def test_damaged_hashes_cost_only_what_no_other_vouches_for(tmp_path):
    flip_in_member(hashed("md5").write(tmp_path / "a"), HASHES, 17)
    assert lost_pages(tmp_path / "a", NOISE, CHUNK, verify=True) == [5]
    path = hashed("md5", "sha1").write(tmp_path / "b")
    flip(path, header_of(path, HASHES))
    assert lost_pages(path, NOISE, CHUNK, verify=True) == []
    assert verified(path)["verdict"] == "failed"


def test_a_bevy_that_has_no_hashes_is_held_to_its_crc(tmp_path):
    writer = hashed("md5")
    del writer.members[writer.name(STREAM) + HASHES]
    assert verified(writer.write(tmp_path / "x"))["verdict"] == "passed"
    flip_in_member(tmp_path / "x", "/00000001", 7)
    assert verified(tmp_path / "x")["verdict"] == "failed"


def test_the_streams_of_an_image_too_sparse_to_hash_are_still_read(tmp_path):
    writer = Aff4Writer(minor=1)
    writer.stream(b"text " * 999, chunk_size=CHUNK)
    writer.map([(0, 4995, 0, STREAM)], 1 << 50)
    writer.image()
    writer.file("a", b"a", hashes(b"a"))
    assert verified(writer.write(tmp_path / "x"))["verdict"] == "passed"
    bevy = f"{STREAM}/00000000"
    writer.members[bevy] = b"\xff" * len(writer.members[bevy])
    assert verified(writer.write(tmp_path / "x"))["verdict"] == "failed"


def test_a_map_that_the_medium_withheld_at_opening_is_read_later(tmp_path, medium):
    writer = hashed()
    writer.members["padding"] = bytes(512)
    at = header_of(writer.write(tmp_path / "x"), "/map")
    with medium.failing(at + 10, at + 20):
        evidence = fsmount.open(medium.path / "x")
        with pytest.raises(SourceError):
            evidence.open("x.raw").read()
    with evidence:
        assert evidence.open("x.raw").read() == NOISE


@pytest.mark.parametrize("minor", [0, 1])
def test_a_zeroed_first_sector(tmp_path, minor):
    writer = Aff4Writer(minor=minor)
    writer.members["version.txt"] += b"\n" * 512
    uri = f"{writer.volume}/a%20b"
    writer.members[writer.name(uri)] = b"data"
    writer.say(uri, "a aff4:Image" + ", aff4:FileImage" * minor)
    path = writer.write(tmp_path / "x")
    path.write_bytes(bytes(512) + path.read_bytes()[512:])
    found, warnings = outcome(path)
    assert (found, set(warnings)) == ({"a b": b"data"}, {"lost-header", "damaged-index"})


def test_a_flipped_count_of_chunks_in_a_bevy_puts_none_out_of_place(tmp_path):
    path = hashed().write(tmp_path / "x")
    flip(path, path.read_bytes().index(b"chunksInSegment 4") + 16)
    assert lost_pages(path, NOISE, CHUNK) == list(range(4, 12))


def cut_before(path, member):
    path.write_bytes(path.read_bytes()[: header_of(path, member)])
    return path


def test_salvaged_without_its_turtle_it_shows_only_its_members(mount, tmp_path):
    point = mount(cut_before(hashed().write(tmp_path / "x"), "turtle"), "-o", "salvage")
    assert list(point.iterdir()) == []
    assert NOISE[: 4 * CHUNK] in files_under(point / ".fsmount/container").values()


@pytest.mark.parametrize("lost", ["/map", "/idx"])
@pytest.mark.parametrize("map_size", [None, len(NOISE)])
def test_a_stream_without_its_map_is_never_a_disk(mount, tmp_path, lost, map_size):
    writer = Aff4Writer()
    writer.members["information.turtle"] = b""  # so that it comes first
    writer.stream(NOISE, chunk_size=CHUNK)
    writer.map([(0, CHUNK, CHUNK, STREAM)], map_size)
    writer.image(MAP, IMAGE, f"aff4:size {len(NOISE)}")
    writer.members["information.turtle"] = writer.turtle()
    path = cut_before(writer.write(tmp_path / "x"), lost)
    with fsmount.open(path, salvage=True) as evidence:
        assert [entry.path for entry in evidence.walk()] == ["/", "/x.raw"]
        with pytest.raises(fsmount.DamageError):
            evidence.open("x.raw").read(1)
    stream = mount(path, "-o", "salvage") / ".fsmount/container/streams" / STREAM[7:]
    assert stream.read_bytes() == NOISE
