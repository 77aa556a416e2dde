"""Containers from other people's writers, through a real mount."""

import os
import re

import pytest

from tests.support.commands import files_under, fsmount, info, raw_file, warnings
from tests.support.disks import tool
from tests.support.samples import EXPECTED, PUBLIC, WRITTEN_BY_OTHERS, digests


def assert_shows(point, name, expected):
    if "files" in expected:
        assert {path: digests(point / path) for path in files_under(point)} == expected["files"]
    else:
        assert os.listdir(point) == [f"{os.path.basename(name)}.raw"]
        assert digests(raw_file(point)) == {key: expected[key] for key in ("size", "sha1", "md5")}


@pytest.mark.parametrize("name", EXPECTED)
def test_pyaff4_and_c_aff4(mount, name):
    env = {"FSMOUNT_PASSWORD": EXPECTED[name].get("password", "")}
    assert_shows(mount(WRITTEN_BY_OTHERS / name, env=env), name, EXPECTED[name])


@pytest.mark.parametrize("name", [name for name in PUBLIC if "sha1" in PUBLIC[name]])
def test_evimetry(mount, corpus, name):
    assert_shows(mount(corpus / name), name, PUBLIC[name])


def test_the_exabyte_image_reads_at_both_ends(mount, corpus):
    expected = PUBLIC["Base-ExabyteSparse.aff4"]
    path = raw_file(mount(corpus / "Base-ExabyteSparse.aff4"))
    assert path.stat().st_size == expected["size"]
    for each in expected["ranges"]:
        assert digests(path, each["offset"], each["length"])["sha1"] == each["sha1"], each


def test_the_sleuth_kit_reads_the_raw_file(mount, corpus):
    path = raw_file(mount(corpus / "Base-Linear.aff4"))
    assert re.search(rb"0000000128 .* NTFS", tool("mmls", path))
    assert len(re.findall(rb"\.pdf$", tool("fls", "-o", "128", path), re.MULTILINE)) == 3


@pytest.mark.parametrize("name", ["Base-Linear.aff4", "pre-standard/Base-Linear.af4"])
def test_case_metadata(corpus, name):
    described = info(corpus / name)
    assert described["images"][0]["metadata"]["diskSerial"] == "SGAT5060001234"
    assert described["metadata"]["case_notes"][0]["examiner"] == "Administrator"
    assert described["warnings"] == {}
    assert "SGAT5060001234" in fsmount("info", corpus / name).out


def test_ranges_that_were_not_acquired_are_counted(corpus):
    ranges = info(corpus / "Base-Allocated.aff4")["images"][0]["ranges"]
    assert ranges["unknown"]["count"] > 0
    assert warnings(corpus / "Base-Allocated.aff4") == {"not-acquired": ranges["unknown"]["count"]}


def test_a_memory_image_is_known_as_one():
    [image] = info(WRITTEN_BY_OTHERS / "caff4-memory-snappy.aff4")["images"]
    assert (image["kind"], image["ranges"]["unreadable"]["count"]) == ("memory", 1)
