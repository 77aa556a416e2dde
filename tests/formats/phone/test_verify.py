import hashlib

import pytest

import fsmount
from tests.support import commands, phones
from tests.support.outcomes import verified
from tests.support.phones import GrayKeyWriter
from tests.support.zips import flip_in_member, write_zip


def results(report):
    return [(check["hash"], check["result"]) for check in report["checks"]]


def sha256_of(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def test_each_stored_hash_of_each_file(path):
    report = verified(phones.write_graykey(path, algorithms=("sha256", "sha1", "md5")))
    assert report["verdict"] == "passed"
    assert [(check["hash"], check["covers"]) for check in report["checks"][:3]] == [
        (f"{name} file hashes", "3 of 3 files") for name in ("MD5", "SHA-1", "SHA-256")
    ]
    assert ".zip.sha256 beside it" in report["checks"][-1]["reason"]


def test_a_changed_file_whose_crc_was_mended(path):
    with GrayKeyWriter(path) as archive:
        archive.entry("/sound", b"1")
        archive.entry("/changed", b"now", hashed=b"was")
    [check] = commands.checks(verified(path), "mismatch")
    assert (check["subject"], check["hash"]) == ("/changed", "SHA-256")


@pytest.mark.parametrize("write", [phones.write_graykey, phones.write_ufed])
def test_a_flipped_byte_names_its_file(path, write):
    flip_in_member(write(path), "sms.db", 2)
    failed = commands.checks(verified(path), "mismatch")
    assert {check["subject"].rpartition("/")[2] for check in failed} == {"sms.db"}


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("layout", ["{}", "{} *a.zip\r\n", f"SHA256 ({'ab' * 20}.zip) = {{}}\n"])
def test_the_sha256_beside_a_graykey_archive(path, layout, encoding):
    beside = path.with_name(f"{path.name}.sha256")
    for digest, result in (
        (sha256_of(phones.write_graykey(path)), "match"),
        ("0" * 64, "mismatch"),
    ):
        beside.write_bytes(layout.format(digest.upper()).encode(encoding))
        assert results(verified(path))[-1] == ("SHA-256", result)


@pytest.mark.parametrize(
    ("text", "result"), [("none", "not checked"), (" " * 2**21, "mismatch")], ids=["none", "huge"]
)
def test_a_sha256_file_that_cannot_be_used(path, text, result):
    path.with_name(f"{path.name}.sha256").write_text(text)
    assert results(verified(phones.write_graykey(path)))[-1] == ("SHA-256", result)


@pytest.mark.parametrize(
    "write", [phones.write_ufed, lambda path: write_zip(path, {"iPhoneDump/a": b"1"})]
)
def test_the_ufd_is_checked_and_no_secret_is_printed(path, write):
    ufd = path.with_suffix(".ufd")
    general = "[General]\nAcquisitionTool=UFADE\nBackupPassword=MATERIAL\n"
    ufd.write_text(f"{general}[SHA256]\n{path.name}={sha256_of(write(path))}\n")
    path.with_name("00008030_keychain.plist").write_text("MATERIAL")
    assert results(verified(ufd))[-1] == ("SHA-256", "match")
    for command in ("info", "verify"):
        printed = commands.fsmount(command, "--json", path)
        assert "MATERIAL" not in printed.out + printed.err
    assert commands.info(ufd)["metadata"]["ufd"]["General"]["AcquisitionTool"] == "UFADE"


def test_checking_each_read_is_refused(path):
    with pytest.raises(fsmount.OpenError, match="fsmount verify"):
        fsmount.open(phones.write_graykey(path), verify=True)
