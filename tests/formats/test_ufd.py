import hashlib
import shutil

import pytest

from tests.support.commands import info, refusal
from tests.support.library import read_files
from tests.support.outcomes import verified
from tests.support.samples import ANSWERS, IMITATIONS

UFD = "[DeviceInfo]\nModel=iPhone14,2\n\n[Dumps]\nFileDump={}\n\n[General]\nUfdVer=1.2\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_ufd_opens_its_archive(phone, tmp_path, encoding, line_end):
    shutil.copy(phone, tmp_path / "DUMP É.ZIP")
    ufd = tmp_path / "case.UFD"
    ufd.write_text(UFD.format("DUMP É.zip"), encoding, newline=line_end)
    assert read_files(ufd) == read_files(phone)
    assert info(ufd)["metadata"]["ufd"]["DeviceInfo"] == {"Model": "iPhone14,2"}


def test_a_ufd_without_its_archive(tmp_path):
    (tmp_path / "case.ufd").write_text(UFD.format("dump.zip"))
    assert "dump.zip, is not beside it" in refusal("info", tmp_path / "case.ufd")


@pytest.mark.parametrize("name", ["../phone.zip", "..\\phone.zip", "link.zip", "{}/phone.zip"])
def test_a_ufd_cannot_lead_outside_its_folder(phone, tmp_path, name):
    shutil.copy(phone, tmp_path / "phone.zip")
    (tmp_path / "case").mkdir()
    (tmp_path / "case/link.zip").symlink_to("../phone.zip")
    (tmp_path / "case/a.ufd").write_text(UFD.format(name.format(tmp_path)))
    assert "leads outside" in refusal("info", tmp_path / "case/a.ufd")


def sha256_checks(path):
    report = verified(path)
    return report["verdict"], [c["result"] for c in report["checks"] if c["hash"] == "SHA-256"]


@pytest.mark.parametrize("name", [name for name in ANSWERS if name.startswith("ufd/")])
def test_a_ufd_as_it_is_really_saved(tmp_path, name):
    path = shutil.copytree((IMITATIONS / name).parent, tmp_path / "case") / "phone.zip"
    if "first" in ANSWERS[name]:
        path.symlink_to("store/phone.zip")
    verdict = "failed" if ANSWERS[name]["verify_status"] else "passed"
    assert sha256_checks(path) == (verdict, [ANSWERS[name]["sha256_check"]])


@pytest.fixture
def archive(phone, tmp_path):
    return shutil.copyfile(phone, tmp_path / "a.zip")


def hash_for(name, digest="0" * 64):
    return f"[General]\r\nFullName=Téléphone d’essai\r\n[SHA256]\r\n{name}={digest}\r\n"  # noqa: RUF001


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-le", "utf-16-be", "utf-16", "utf-8-sig"])
def test_each_encoding(archive, encoding):
    ufd = archive.with_suffix(".ufd")
    ufd.write_bytes(hash_for("a.zip").encode(encoding))
    assert sha256_checks(archive) == sha256_checks(ufd) == ("failed", ["mismatch"])
    assert info(archive)["metadata"]["ufd"]["General"]["FullName"] == "Téléphone d\u2019essai"


@pytest.mark.parametrize(("ufd", "named"), [("b", "b.zip"), ("b", "sub\\a.zip"), ("a", "b.zip")])
def test_the_hash_of_another_archive_is_not_used(archive, tmp_path, ufd, named):
    (tmp_path / "sub").mkdir()
    (tmp_path / named.replace("\\", "/")).touch()
    (tmp_path / f"{ufd}.ufd").write_text(hash_for(named))
    assert sha256_checks(archive) == ("passed", ["not checked"])


def test_every_ufd_that_names_the_archive_counts(archive, tmp_path):
    digest = hashlib.sha256(archive.read_bytes()).hexdigest()
    (tmp_path / "a.ufd").write_text(hash_for("renamed since.zip", digest))
    (tmp_path / "other.UFD").write_text(hash_for("C:\\Cases\\A.ZIP"))
    assert sha256_checks(archive) == ("failed", ["match", "mismatch"])


def test_a_ufd_that_cannot_be_read_is_not_taken_for_none(archive, tmp_path, medium):
    (tmp_path / "a.ufd").write_text(hash_for("a.zip"))
    with medium.failing(name="a.ufd"):
        assert sha256_checks(medium.path / "a.zip") == ("failed", ["mismatch"])


def test_a_backups_password_is_not_shown(archive):
    archive.with_suffix(".ufd").write_text("[General]\nBackupPassword=12345\n")
    assert info(archive)["metadata"]["ufd"] == {"General": {"BackupPassword": "(not shown)"}}


@pytest.mark.parametrize("content", [b"", bytes(100)])
def test_an_empty_ufd_is_not_taken_for_none(archive, content):
    archive.with_suffix(".ufd").write_bytes(content)
    assert "a.ufd is empty or corrupt" in str(info(archive)["warnings"])
