import shutil

import pytest

from tests.support.commands import info, refusal
from tests.support.library import read_files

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
