import hashlib
import os
import resource
import shutil

import pytest

from tests.support import aff
from tests.support.commands import fsmount, info, raw_file, refusal, unreadable_ranges, warnings
from tests.support.disks import tool
from tests.support.library import read_image
from tests.support.outcomes import verified
from tests.support.samples import ANSWERS, IMITATIONS

PAGE = 65536


@pytest.mark.parametrize(
    "name",
    """default.aff zlib.aff zlib9.aff stored.aff lzma.aff page1536.aff page32m.aff multi.afd
    one.afm split.afm signed.aff signed1.aff meta.aff old.aff reversed.aff blank.aff
    pagehash.aff""".split(),  # noqa: SIM905
)
def test_a_sound_file_equals_its_raw_input(mount, affs, raw, name):
    point = mount(affs / name)
    assert os.listdir(point) == [f"{name}.raw"]
    assert raw_file(point).read_bytes() == raw
    assert warnings(point) == {}


@pytest.mark.parametrize(
    ("name", "warning"), [("nosize.aff", "size-inferred"), ("duplicate.aff", "duplicate-segment")]
)
def test_an_odd_file_is_whole_and_warned_of(mount, affs, raw, name, warning):
    point = mount(affs / name)
    assert raw_file(point).read_bytes() == raw
    assert warnings(point) == {warning: 1}


def test_an_empty_image(mount, affs):
    assert raw_file(mount(affs / "empty.aff")).read_bytes() == b""


def test_bad_sector_markers_are_content(mount, affs, raw):
    marker = next(d for n, _, d in aff.segments_of(affs / "zlib.aff") if n == b"badflag")
    expected = raw[:PAGE] + marker + raw[PAGE + 512 :]
    assert raw_file(mount(affs / "badsector.aff")).read_bytes() == expected


def test_an_image_past_4_gib(mount, affs):
    with open(raw_file(mount(affs / "5gib.aff")), "rb") as file:
        assert file.seek(-(1 << 24) - 2, os.SEEK_END) == (5 << 30) - (1 << 24) - 2
        assert file.read(4) == b"\0\0QQ"


def test_acquisition_metadata(affs, raw):
    metadata = info(affs / "meta.aff")["metadata"]
    assert metadata["case_num"] == "C-17"
    assert metadata["acquisition_seconds"] == 42
    assert metadata["imagesize"] == len(raw)
    assert "C-17" in fsmount("info", affs / "meta.aff").out


def test_an_afd_opens_from_any_member(affs, raw):
    assert fsmount("cat", affs / "multi.afd/file_001.aff").stdout == raw


def test_an_afd_of_over_1000_members_within_a_small_open_file_limit(mount, tmp_path, data):
    folder = tmp_path / "many.afd"
    folder.mkdir()
    page_size, image_size, *pages = aff.segments_for(data, 512)
    for number, page in enumerate(pages):
        aff.write_segments(folder / f"file_{number:03}.aff", [page_size, image_size, page])
    assert len(pages) > 1000
    point = mount(folder, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (128, 128)))
    assert raw_file(point).read_bytes() == data


def test_an_afd_that_lacks_a_member_loses_only_its_pages(mount, affs, raw, tmp_path):
    folder = shutil.copytree(affs / "multi.afd", tmp_path / "x.afd")
    names = [name for name, *_ in aff.segments_of(folder / "file_000.aff")]
    last = max(int(name[4:]) for name in names if name[4:].isdigit())
    (folder / "file_000.aff").unlink()
    point = mount(folder)
    assert unreadable_ranges(raw_file(point), raw) == [(0, (last + 1) * PAGE)]
    assert "file_000.aff" in fsmount("info", folder).out


def test_an_afm_that_lacks_a_raw_file_loses_only_that(mount, affs, raw, tmp_path):
    for name in ("split.afm", "split.000", "split.002"):
        shutil.copy(affs / name, tmp_path)
    point = mount(tmp_path / "split.afm")
    assert unreadable_ranges(raw_file(point), raw) == [(2 * PAGE, 4 * PAGE)]
    assert "split.001 is missing" in fsmount("info", point).out


def test_an_afm_of_over_1000_raw_files(tmp_path, data):
    (tmp_path / "d.raw").write_bytes(data[:520_000])
    tool("affconvert", "-q", "-s512b", "-M512b", "-o", "x.afm", "d.raw", cwd=tmp_path)
    assert (tmp_path / "x.A00").exists()
    assert fsmount("cat", tmp_path / "x.afm").stdout == data[:520_000]


def test_an_afm_cannot_name_a_file_outside_its_folder(affs, tmp_path):
    segments = aff.segments_of(affs / "one.afm")
    (tmp_path / "case").mkdir()
    climbing = aff.replacing(segments, b"raw_image_file_extension", 0, b"/../../secret")
    assert "not letters" in refusal("cat", aff.write_segments(tmp_path / "case/a.afm", climbing))
    (tmp_path / "case/b.000").symlink_to(affs / "one.000")
    assert "leads outside" in refusal("cat", aff.write_segments(tmp_path / "case/b.afm", segments))


def test_the_name_does_not_matter(affs, raw, tmp_path):
    odd = shutil.copy(affs / "zlib.aff", tmp_path / "Pièce n°1, copy.AFF4")
    assert fsmount("cat", odd).stdout == raw


def test_as_guymager_writes():
    path, answer = IMITATIONS / "guymager.aff", ANSWERS["guymager.aff"]
    described = info(path)
    assert answer["metadata"].items() <= described["metadata"].items()
    assert described["images"][0]["ranges"]["unreadable"]["bytes"] == answer["unreadable_bytes"]
    assert {kind: w["count"] for kind, w in described["warnings"].items()} == {"not-acquired": 3}
    assert hashlib.sha1(read_image(path)).hexdigest() == answer["sha1"]
    assert verified(path)["verdict"] == "passed"
