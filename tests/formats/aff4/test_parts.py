import hashlib
import shutil

import pytest

from tests.support.commands import fsmount, refusal
from tests.support.samples import BASE_LINEAR_SHA1, EXPECTED, WRITTEN_BY_OTHERS

SPLIT = ["caff4-split.aff4", "caff4-split.aff4.A01"]
SPLIT_SHA1 = EXPECTED["caff4-split.aff4"]["files"]["disk.raw"]["sha1"]


def sha1_of_cat(*arguments):
    return hashlib.sha1(fsmount("cat", *arguments).stdout).hexdigest()


@pytest.mark.parametrize("name", SPLIT)
def test_a_split_set_opens_from_any_part(name):
    assert sha1_of_cat(WRITTEN_BY_OTHERS / name) == SPLIT_SHA1


def test_a_split_set_in_upper_case(tmp_path):
    for name in SPLIT:
        shutil.copy(WRITTEN_BY_OTHERS / name, tmp_path / name.upper())
    assert sha1_of_cat(tmp_path / SPLIT[0].upper()) == SPLIT_SHA1


@pytest.mark.parametrize(("present", "absent"), [SPLIT, SPLIT[::-1]])
def test_a_missing_split_part_is_named(tmp_path, present, absent):
    alone = shutil.copy(WRITTEN_BY_OTHERS / present, tmp_path)
    assert f"part {absent} is missing" in refusal("cat", alone)


def test_a_striped_set_opens_from_its_second_part(corpus):
    assert sha1_of_cat(corpus / "striped/Base-Linear_2.aff4") == BASE_LINEAR_SHA1


def test_stripes_in_different_folders(mount, corpus, tmp_path):
    first = shutil.copy(corpus / "striped/Base-Linear_1.aff4", tmp_path)
    second = corpus / "striped/Base-Linear_2.aff4"
    message = refusal("cat", first)
    assert "volume aff4://" in message
    assert "Base-Linear_2.aff4" in message
    assert sha1_of_cat(first, "-o", f"part={second}") == BASE_LINEAR_SHA1
    raw = mount(first, second) / "Base-Linear_1.aff4.raw"
    assert hashlib.sha1(raw.read_bytes()).hexdigest() == BASE_LINEAR_SHA1


def test_a_renamed_stripe_is_found_by_its_volume(corpus, tmp_path):
    shutil.copy(corpus / "striped/Base-Linear_1.aff4", tmp_path / "a")
    shutil.copy(corpus / "striped/Base-Linear_2.aff4", tmp_path / "b.bin")
    shutil.copy(corpus / "Base-Linear.aff4", tmp_path)
    assert sha1_of_cat(tmp_path / "a") == BASE_LINEAR_SHA1


def test_unrelated_sources_are_not_merged():
    sources = [WRITTEN_BY_OTHERS / name for name in ("caff4-zlib.aff4", "caff4-lz4.aff4")]
    assert "not parts of one set" in refusal("verify", *sources)
