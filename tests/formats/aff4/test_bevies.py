import random

import pytest

import fsmount
from tests.support import aff4
from tests.support.aff4 import CODECS, STREAM, TAILS, Aff4Writer, write_disk
from tests.support.commands import info, raw_file, refusal, stats, unreadable_ranges, warnings
from tests.support.disks import mixed_data
from tests.support.library import read_image

CHUNK, BEVY = 32768, 4 * 32768


@pytest.mark.parametrize("tail", TAILS)
@pytest.mark.parametrize("codec", CODECS)
def test_every_codec_with_every_form_of_last_chunk(tmp_path, data, codec, tail):
    data += b"a tail that compresses " * 50
    assert read_image(write_disk(tmp_path / "x", data, codec=codec, tail=tail)) == data


@pytest.mark.parametrize("codec", ["snappy", "lz4", "deflate", "zlib", "stored"])
def test_a_long_stream_through_the_kernel(mount, tmp_path, codec):
    data = mixed_data(9_000_001)
    assert raw_file(mount(write_disk(tmp_path / "x", data, codec=codec))).read_bytes() == data


def test_chunks_out_of_order(tmp_path, data):
    assert read_image(write_disk(tmp_path / "x", data, backwards=True)) == data


def test_a_compressed_chunk_just_short_of_the_chunk_size(tmp_path):
    noise, compress = random.Random(1).randbytes(CHUNK), CODECS["lz4"][1]
    chunks = (bytes(zeros) + noise[zeros:] for zeros in range(400))
    data = next(chunk for chunk in chunks if CHUNK - 16 < len(compress(chunk)) < CHUNK)
    assert read_image(write_disk(tmp_path / "x", data, codec="lz4")) == data


def test_an_unknown_codec_is_refused_by_name(tmp_path, data):
    writer = Aff4Writer().disk(data)
    writer.statements[0] = writer.statements[0].replace("snappy", "brotli")
    assert "p/brotli/ is not supported" in refusal("cat", writer.write(tmp_path / "x"))


def damaged(path, data, change, **options):
    writer = Aff4Writer().disk(data, **options)
    change(writer.members, writer.name(STREAM) + "/00000001")
    return writer.write(path)


def spoil_first_chunk(members, bevy):
    members[bevy] = b"\xff" * 8 + members[bevy][8:]


@pytest.mark.parametrize(
    ("change", "lost"),
    [
        (lambda members, bevy: members.pop(bevy), (BEVY, 2 * BEVY)),
        (lambda members, bevy: members.pop(f"{bevy}.index"), (BEVY, 2 * BEVY)),
        (lambda m, bevy: m.update({bevy: m[bevy][:-1]}), (2 * BEVY - CHUNK, 2 * BEVY)),
        (lambda m, b: m.update({f"{b}.index": m[f"{b}.index"][:30]}), (BEVY + 2 * CHUNK, 2 * BEVY)),
        (spoil_first_chunk, (BEVY, BEVY + CHUNK)),
    ],
    ids=["no bevy", "no index", "short bevy", "short index", "corrupt chunk"],
)
def test_damage_costs_only_its_own_range(mount, tmp_path, change, lost):
    data = b"".join(b"line %d\n" % number for number in range(60_000))
    source = damaged(tmp_path / "x", data, change)
    point = mount(source)
    assert unreadable_ranges(raw_file(point), data) == [lost]
    assert min(each["offset"] for each in stats(point)["damaged_ranges"]) == lost[0]
    filled = data[: lost[0]] + bytes(lost[1] - lost[0]) + data[lost[1] :]
    assert read_image(source, damaged="zeros") == filled


def test_damage_that_read_ahead_meets_first(mount, tmp_path):
    data = b"".join(b"line %d\n" % number for number in range(1_500_000))
    source = damaged(tmp_path / "x", data, spoil_first_chunk, per_bevy=301)
    point = mount(source)
    assert unreadable_ranges(raw_file(point), data) == [(301 * CHUNK, 302 * CHUNK)]
    assert stats(point)["cache"]["read_ahead"] > 0


def test_a_missing_bevy_is_seen_without_reading(tmp_path, data):
    source = damaged(tmp_path / "x", data, lambda members, bevy: members.pop(bevy))
    assert info(source)["images"][0]["ranges"]["missing"] == {"count": 1, "bytes": BEVY}
    assert warnings(source) == {"missing-data": 1}


def test_opening_reads_no_bevy_and_no_index(tmp_path, data, monkeypatch):
    from fsmount.formats.zip.archive import ZipArchive

    opened, content = [], ZipArchive.content

    def spy(self, member, *rest):
        opened.append(member.name.rpartition(b"/")[2])
        return content(self, member, *rest)

    monkeypatch.setattr(ZipArchive, "content", spy)
    with fsmount.open(aff4.write_disk(tmp_path / "x", data)) as evidence:
        assert not [name for name in opened if name.startswith(b"0")]
        evidence.open("x.raw").read(1)
        assert [name for name in opened if name.startswith(b"0")] == [
            b"00000000",
            b"00000000.index",
        ]
