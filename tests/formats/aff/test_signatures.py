"""affsign and affcopy sign, and affverify judges."""

import shutil
import subprocess

import pytest

from tests.support import aff
from tests.support.commands import checks
from tests.support.disks import tool
from tests.support.outcomes import verified

SIGN, SIGN_AGAIN = "-k key.pem -c cert.pem", "-k other_key.pem -c other_cert.pem"
SECRET = {"AFFLIB_PASSPHRASE": "secret"}


def affverify_accepts(path):
    return not subprocess.run(
        [shutil.which("affverify"), path], env=SECRET, capture_output=True
    ).returncode


def failed(path):
    report = verified(path, password=lambda: b"secret")
    return {check["covers"].removeprefix("the segment ") for check in checks(report, "mismatch")}


def test_it_says_who_signed_and_vouches_for_no_certificate(affs):
    printed = tool("openssl", "x509", "-in", affs / "cert.pem", "-noout", "-fingerprint", "-sha256")
    fingerprint = printed.decode().partition("=")[2].strip().replace(":", "").lower()
    found = {check["hash"]: check for check in checks(verified(affs / "signed.aff"), "match")}
    for check in (found["signatures"], found["custody record affbom0"]):
        assert check["covers"].startswith("6 of 6 pages")
        assert (
            f"signed by CN=test, whose certificate has the SHA-256 {fingerprint}" in check["reason"]
        )
        assert "does not vouch for the certificate" in check["reason"]


@pytest.mark.parametrize(
    ("original", "command"),
    [
        ("lzma.aff", f"affsign {SIGN}"),
        ("multi.afd", f"affsign {SIGN}"),
        ("enc.aff", f"affsign {SIGN}"),
        ("signed.aff", f"affsign {SIGN_AGAIN}"),
        ("signed.aff", f"affcopy {SIGN_AGAIN} signed.aff"),
        ("signed.aff", "affsegment -scase_num=added"),
    ],
)
def test_what_affverify_accepts_passes(affs, tmp_path, original, command):
    path = tmp_path / original
    if not command.startswith("affcopy"):
        (shutil.copytree if original.endswith("afd") else shutil.copy)(affs / original, path)
    tool(*command.split(), path, cwd=affs, env=SECRET if original == "enc.aff" else {})
    assert affverify_accepts(path)
    report = verified(path, password=lambda: b"secret")
    assert report["verdict"] == "passed"
    records = [c for c in checks(report, "match") if c["hash"].startswith("custody record")]
    assert len(records) == 1 + (SIGN_AGAIN in command)


def test_the_stale_signature_that_affcopy_leaves(affs):
    assert not affverify_accepts(affs / "signed1.aff")
    assert failed(affs / "signed1.aff") == {"badflag"}


@pytest.fixture
def unhashed(affs, tmp_path):
    """Only signatures cover it."""
    segments = [s for s in aff.segments_of(affs / "zlib.aff") if s[0] not in (b"md5", b"sha1")]
    path = aff.write_segments(tmp_path / "x.aff", segments)
    tool("affsign", *SIGN.split(), path, cwd=affs)
    assert verified(path)["verdict"] == "passed"
    return path


@pytest.mark.parametrize("name", ["page1", "acquisition_date", "page1/sha256", "affbom0"])
def test_a_changed_segment_is_named(unhashed, name):
    segments = aff.segments_of(unhashed)
    [(_, argument, data)] = (each for each in segments if each[0] == name.encode())
    changed = data[:9] + bytes([data[9] ^ 1]) + data[10:]
    aff.write_segments(unhashed, aff.replacing(segments, name.encode(), argument, changed))
    assert not affverify_accepts(unhashed)
    assert failed(unhashed) == {name.removesuffix("/sha256")}


def test_a_page_whose_signature_was_removed(unhashed):
    aff.write_segments(unhashed, [s for s in aff.segments_of(unhashed) if s[0] != b"page1/sha256"])
    assert not affverify_accepts(unhashed)
    assert failed(unhashed) == {"page1"}


@pytest.mark.parametrize("name", ["acquisition_date", "cert-sha256"])
def test_a_signed_segment_that_was_removed_with_its_signature(unhashed, name):
    kept = [each for each in aff.segments_of(unhashed) if not each[0].startswith(name.encode())]
    assert name in failed(aff.write_segments(unhashed, kept))
