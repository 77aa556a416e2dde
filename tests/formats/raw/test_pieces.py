import random

import pytest

import fsmount
from tests.support import disks
from tests.support.library import read_image

PIECE = 16
FTK = ["--numeric-suffixes=1", "-a3"]


def split(folder, count, *options, tail=5):
    """By GNU split. Gives the content, and the pieces in order."""
    content = random.Random(count).randbytes((count - 1) * PIECE + tail)
    disks.tool("split", "-b", str(PIECE), *options, "-", folder / "disk.", input=content)
    return content, sorted(folder.iterdir(), key=lambda path: (len(path.name), path.name))


def read(*sources):
    return read_image(*sources, format="raw")


@pytest.mark.parametrize(
    ("options", "count", "last"),
    [
        (FTK, 12, "012"),
        (["-d", "-a3"], 3, "002"),
        (["--numeric-suffixes=1", "-a4"], 3, "0003"),
        (["-d"], 92, "9001"),
        ([], 652, "zaab"),
        (["-a2"], 676, "zz"),
        (["-a3"], 28, "abb"),
    ],
)
def test_each_way_of_counting_from_either_end(tmp_path, options, count, last):
    content, pieces = split(tmp_path, count, *options)
    assert pieces[-1].name == f"disk.{last}"
    assert read(pieces[0]) == read(pieces[-1]) == content


def test_numbers_outgrow_their_width(tmp_path):
    content, pieces = split(tmp_path, 1003, "--numeric-suffixes=1", "-a4")
    for number, piece in enumerate(pieces, 1):
        piece.rename(tmp_path / f"disk.{number:03}")
    assert read(tmp_path / "disk.001") == read(tmp_path / "disk.1002") == content
    for name in ("disk.1000", "disk.999"):
        (tmp_path / name).unlink()
        with pytest.raises(fsmount.OpenError, match=f"{name} is missing"):
            read(tmp_path / "disk.001")


@pytest.mark.parametrize("options", [FTK, []])
@pytest.mark.parametrize("lost", [[0], [1], [2, 3, 4]])
def test_a_gap_is_named(tmp_path, options, lost):
    _, pieces = split(tmp_path, 6, *options)
    for number in lost:
        pieces[number].unlink()
    for source in {min(tmp_path.iterdir()), pieces[-1]}:
        with pytest.raises(fsmount.OpenError, match=f"{pieces[lost[0]]} is missing"):
            read(source)


@pytest.mark.parametrize("options", [FTK, [], ["-a3"]])
@pytest.mark.parametrize("tail", [5, PIECE])
def test_the_whole_image_and_notes_beside_the_set_are_no_pieces(tmp_path, options, tail):
    content, pieces = split(tmp_path, 3, *options, tail=tail)
    for extension in ("dd", "raw", "txt", "md", "md5", "log", "001.txt", "2024"):
        (tmp_path / f"disk.{extension}").write_bytes(b"other")
    assert read(pieces[0]) == content
    assert read(tmp_path / "disk.dd") == read(tmp_path / "disk.raw") == b"other"


def test_a_piece_of_another_size_is_a_warning(tmp_path):
    _, pieces = split(tmp_path, 4, *FTK)
    with fsmount.open(pieces[0], format="raw") as evidence:
        assert evidence.warnings == []
    pieces[1].write_bytes(b"cut")
    with fsmount.open(pieces[0], format="raw") as evidence:
        [warning] = evidence.warnings
    assert warning.startswith("size-differs: the piece disk.002 has 3 bytes")


def test_pieces_may_be_named_wherever_they_are(tmp_path):
    content, pieces = split(tmp_path, 3, *FTK)
    (tmp_path / "other").mkdir()
    moved = pieces[1].rename(tmp_path / "other/disk.002")
    assert read(pieces[0], moved) == content
    (tmp_path / "second.dd").write_bytes(b"another image")
    with pytest.raises(fsmount.OpenError, match="one image at a time"):
        read(pieces[0], moved, tmp_path / "second.dd")


def test_a_split_disk_is_told_from_any_piece_and_a_lost_end_shows(tmp_path, sample_files):
    volume = disks.ext(tmp_path / "volume", sample_files, 2 * disks.MIB)
    disks.partitioned(tmp_path / "whole", [volume])
    disks.tool("split", "-b", "1400000", *FTK, tmp_path / "whole", tmp_path / "Disk.")
    with fsmount.open(tmp_path / "Disk.002", browse=True) as evidence:
        assert evidence.open("p1.raw").read() == volume.read_bytes()
        assert evidence.warnings == []
    for name in ("Disk.003", "Disk.004"):
        (tmp_path / name).unlink()
    with fsmount.open(tmp_path / "Disk.001", browse=True) as evidence:
        assert any("p1 runs past the end" in line for line in evidence.warnings)


def test_the_pieces_of_an_afm_are_not_cut_off_at_999(tmp_path):
    split(tmp_path, 1000, "-d", "-a3", tail=PIECE)
    (tmp_path / "disk.A00").write_bytes(b"more")
    with pytest.raises(fsmount.OpenError, match=r"Give the \.afm"):
        read(tmp_path / "disk.000")
