import shutil
from pathlib import Path

import pytest

from tests.support.commands import checks, fsmount, verify
from tests.support.disks import tool
from tests.support.zips import flip_in_member


@pytest.fixture
def archive(phone, tmp_path):
    path = Path(shutil.copy(phone, tmp_path / "FFS.zip"))
    digest = tool("sha256sum", path).split()[0].decode().upper()
    (tmp_path / "FFS.ufd").write_text(f"[SHA256]\r\nFFS.zip={digest}\r\n[Hash]\r\nHMAC=AA==\r\n")
    return path


@pytest.mark.parametrize("suffix", [".zip", ".ufd"])
def test_the_crcs_and_the_sha256_in_the_ufd(archive, suffix):
    report = verify(archive.with_suffix(suffix))
    assert [check["hash"] for check in checks(report, "match")] == ["CRC-32", "SHA-256"]
    assert [check["hash"] for check in checks(report, "not checked")] == ["HMAC"]


def test_crcs_alone_are_said_to_be_no_cryptographic_hash(phone):
    report = fsmount("verify", phone).out
    assert "CRC-32 is no cryptographic hash" in report
    assert "there is no .ufd file beside it" in report


def test_a_changed_file_is_named(archive):
    flip_in_member(archive, "sms.db", 100)
    mismatches = checks(verify(archive, status=1), "mismatch")
    assert [check["subject"] for check in mismatches] == ["filesystem2/mobile/sms.db", "FFS.zip"]


def test_a_change_between_the_members_is_found_by_the_sha256(archive):
    flip_in_member(archive, "sms.db", 9005)
    assert [check["hash"] for check in checks(verify(archive, status=1), "mismatch")] == ["SHA-256"]


def test_whatever_reads_a_whole_file_checks_its_crc(archive):
    flip_in_member(archive, "sms.db", 100)
    path = "/private/var/mobile/sms.db"
    assert "does not match its CRC-32" in fsmount("cat", archive, path, status=1).err
    assert f"\n{'0' * 32}|{path}|" in fsmount("bodyfile", "--md5", archive, status=1).out
