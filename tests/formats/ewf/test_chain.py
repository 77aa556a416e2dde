import os
import random
import resource

import pytest

import fsmount
from fsmount.formats.ewf.chain import extensions
from tests.support import commands, ewf
from tests.support.ewf import CHUNK, lost_ranges
from tests.support.library import read_image


@pytest.fixture
def paths(tmp_path, content):
    """With 3, 3, 3 and 4 chunks."""
    paths = [tmp_path / f"disk.E0{number}" for number in range(1, 5)]
    ewf.write_e01(paths, content, guid=b"ours")
    return paths


@pytest.mark.parametrize(
    ("style", "number", "expected"),
    [
        ("E", 99, ["E99"]),
        ("E", 100, ["EAA"]),
        ("E", 775, ["EZZ"]),
        ("E", 776, ["FAA"]),
        ("E", 14971, ["ZZZ"]),
        ("E", 14972, ["E14972", "ZZZ000"]),
        ("E", 15009, ["E15009", "ZZZ011"]),
        ("S", 100, ["SAA"]),
        ("Ex", 100, ["ExAA"]),
        ("Ex", 2127, ["EzZZ"]),
    ],
)
def test_names(style, number, expected):
    assert extensions(style, number) == expected


def test_more_segments_than_open_files(tmp_path):
    content = b"".join(b"%08d" % number * (CHUNK // 8) for number in range(1100))
    paths = [tmp_path / f"disk.{extensions('E', n)[0].lower()}" for n in range(1, 1101)]
    ewf.write_e01(paths, content)
    (tmp_path / "disk.log").write_text("the imager's notes")

    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))

    assert commands.fsmount("cat", paths[0], preexec_fn=limit).stdout == content


@pytest.mark.parametrize("kind", ["encase6", "smart"])
def test_ewfacquire_names_segments_past_99_as_we_expect(tmp_path, kind):
    content = random.Random(1).randbytes(1 << 20) * 99
    segments = ewf.acquire(tmp_path / "disk", content, "-f", kind, "-S", "1MiB", "-c", "none")
    assert len(segments) > 101
    assert read_image(segments[-1]) == content
    for segment in segments:
        segment.unlink()


@pytest.mark.parametrize("lost", [0, 1, 3])
def test_a_missing_segment_is_named(paths, lost):
    paths[lost].unlink()
    with pytest.raises(fsmount.OpenError, match=f"its segment {paths[lost]} is missing"):
        fsmount.open(paths[2])


@pytest.mark.parametrize(("lost", "chunks"), [([0], (0, 3)), ([1, 2], (3, 9)), ([0, 2], (0, 9))])
def test_salvage_opens_the_rest(paths, content, lost, chunks):
    for number in lost:
        paths[number].unlink()
    ranges, warnings = lost_ranges(paths[3], content, salvage=True)
    assert ranges == [(chunks[0] * CHUNK, chunks[1] * CHUNK)]
    assert warnings == {"salvaged", "missing-data"}


def test_a_cut_segment_in_the_middle(paths, content):
    os.truncate(paths[1], 3000)
    assert lost_ranges(paths[0], content)[0] == [(3 * CHUNK, 6 * CHUNK)]
    paths[2].unlink()
    with pytest.raises(fsmount.OpenError, match="E03 is missing"):
        fsmount.open(paths[0])


@pytest.mark.parametrize(("guid", "cut"), [(b"other", 0), (b"", 512)])
def test_a_segment_of_another_image(paths, content, tmp_path, guid, cut):
    others = [tmp_path / f"other.E0{number}" for number in range(1, 5)]
    ewf.write_e01(others, content[cut:], guid=guid)
    others[2].replace(paths[2])
    with pytest.raises(fsmount.OpenError, match=r"disk\.E03 belongs to another image"):
        fsmount.open(paths[0])


def test_a_file_that_is_not_the_segment_of_its_name(paths):
    paths[1].write_bytes(paths[2].read_bytes())
    with pytest.raises(fsmount.OpenError, match="should be segment 2, but is segment 3"):
        fsmount.open(paths[0])
    paths[1].write_bytes(b"")
    with pytest.raises(fsmount.OpenError, match="E02 is damaged"):
        fsmount.open(paths[0])


def test_segments_may_be_named_whatever_and_wherever_they_are(paths, content, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    moved = paths[1].rename(tmp_path / "elsewhere/second")
    paths[2].rename(tmp_path / "DISK.e03")
    (tmp_path / "elsewhere/link").symlink_to(paths[0])
    assert read_image(tmp_path / "elsewhere/link", moved, paths[3]) == content


def test_two_images_at_once(paths, content, tmp_path):
    ewf.write_e01([tmp_path / "other.E01"], content)
    with pytest.raises(fsmount.OpenError, match="one image at a time"):
        fsmount.open(paths[0], tmp_path / "other.E01")
    with pytest.raises(fsmount.OpenError, match="is segment 2, but this set has none"):
        fsmount.open(tmp_path / "other.E01", paths[1])


@pytest.mark.parametrize("way", [0, 1])
def test_segments_past_zzz(tmp_path, content, way):
    """Only the last two are made, and salvage passes over the rest."""
    writers = ewf.write_e01([tmp_path / "disk.ZZZ", tmp_path / "last"], content)
    for number, writer in enumerate(writers, 14971):
        with open(writer.path, "r+b") as file:
            file.seek(9)
            file.write(number.to_bytes(2, "little"))
    writers[1].path.rename(tmp_path / f"disk.{['E14972', 'ZZZ000'][way]}")
    assert read_image(writers[0].path, salvage=True) == content
