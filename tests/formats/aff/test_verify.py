import hashlib
import shutil

import pytest

from fsmount import __version__
from tests.support import aff
from tests.support.commands import checks, fsmount, raw_file, refusal, unreadable_ranges, verify
from tests.support.outcomes import lost_pages, verified
from tests.support.zips import flip

PAGE = 65536


@pytest.mark.parametrize("name", ["zlib.aff", "lzma.aff", "multi.afd", "split.afm", "enc.aff"])
def test_the_digests_that_affconvert_stores_match(affs, raw, name):
    report = verify(affs / name, env={"FSMOUNT_PASSWORD": "secret"})
    assert (report["verdict"], report["fsmount_version"]) == ("passed", __version__)
    assert {check["hash"]: check["computed"] for check in checks(report, "match")} == {
        "MD5": hashlib.md5(raw).hexdigest(),
        "SHA-1": hashlib.sha1(raw).hexdigest(),
    }


def test_a_changed_page_is_named_by_its_range(affs):
    report = verify(affs / "altered.aff", status=1)
    found = {c["hash"]: (c["offset"], c["length"]) for c in checks(report, "mismatch")}
    assert found == {"MD5": (None, None), "SHA-1": (None, None), "MD5 page hashes": (PAGE, PAGE)}
    assert f"bytes {PAGE}-{2 * PAGE - 1}" in fsmount("verify", affs / "altered.aff", status=1).out


@pytest.mark.parametrize("options", ["damaged=error", "damaged=zeros"])
def test_a_missing_page_fails_and_gives_no_digest(affs, options):
    report = verify(affs / "missing.aff", "-o", options, status=1)
    assert {check["hash"] for check in checks(report, "not checked")} == {"MD5", "SHA-1"}
    assert "sha1" not in report["computed"][0]


def test_a_truncated_file_fails(affs):
    assert verify(affs / "truncated.aff", status=1)["verdict"] == "failed"


def test_no_stored_hash_is_never_called_verified(tmp_path, raw):
    image = aff.write_aff(tmp_path / "x.aff", raw)
    text = fsmount("verify", image, status=4).out
    assert "NO STORED HASH" in text
    assert hashlib.sha1(raw).hexdigest() in text
    assert "verified" not in text.lower().replace(str(tmp_path).lower(), "")


def test_the_verify_option_fails_only_the_changed_page(mount, affs, raw):
    point = mount(affs / "altered.aff", "-o", "verify")
    assert unreadable_ranges(raw_file(point), raw) == [(PAGE, 2 * PAGE)]


def test_the_verify_option_needs_page_hashes(affs):
    assert "needs page hashes" in refusal("cat", affs / "zlib.aff", "-o", "verify")


def test_a_page_whose_hash_is_lost_is_not_served_unchecked(affs, raw, tmp_path):
    path = shutil.copyfile(affs / "altered.aff", tmp_path / "x.aff")
    flip(path, path.read_bytes().index(b"page1_md5") - 16)
    assert lost_pages(path, raw, PAGE, verify=True) == [1]


@pytest.mark.parametrize("name", [b"page1_md5", b"sha1"])
def test_a_hash_that_cannot_be_read_fails(affs, tmp_path, medium, name):
    at = shutil.copyfile(affs / "pagehash.aff", tmp_path / "x").read_bytes().rindex(name) + len(
        name
    )
    medium.fail(at + 2, at + 3)
    [failed] = checks(verified(medium.path / "x"), "mismatch")
    assert "cannot be read" in failed["reason"]
