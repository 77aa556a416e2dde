import shutil

import pytest

from tests.support.aff4 import VOLUME, Aff4Writer
from tests.support.commands import info, refusal
from tests.support.library import read_files, read_image
from tests.support.samples import WRITTEN_BY_OTHERS
from tests.support.zips import rewrite

NAMES = WRITTEN_BY_OTHERS / "pyaff4-logical-names.aff4"


@pytest.mark.parametrize(
    "version",
    [
        b"major=1\r\nminor=1\r\ntool=x\r\n",
        b"major=1\rminor=1\rtool=x",
        b"\xef\xbb\xbfminor = 1 \n\nmajor = 1\ntool=x\n",
        "major=1\r\nminor=1\r\ntool=x\r\n".encode("utf-16"),
    ],
)
def test_version_txt_however_it_was_saved(tmp_path, version):
    copy = rewrite(NAMES, tmp_path / "x", lambda members: members.update({"version.txt": version}))
    assert read_files(copy) == read_files(NAMES)
    assert info(copy)["metadata"]["volumes"][0]["tool"] == "x"


def test_the_new_logical_draft_is_refused_by_name(tmp_path):
    writer = Aff4Writer()
    writer.members["version.txt"] = b"major=2\nminor=1\n"
    assert "AFF4-L 2.1 draft" in refusal("info", writer.write(tmp_path / "x.aff4l"))


def test_a_volume_named_only_by_its_zip_comment(tmp_path):
    writer = Aff4Writer(minor=1)
    writer.file("a", b"content")
    del writer.members["container.description"]
    assert read_files(writer.write(tmp_path / "x")) == {"a": b"content"}
    assert info(tmp_path / "x")["metadata"]["volumes"][0]["uri"] == VOLUME


def test_every_member_deflated(tmp_path, data):
    assert read_image(Aff4Writer().disk(data).write(tmp_path / "x", deflate=True)) == data


def test_an_acquisition_that_stopped_before_its_metadata(tmp_path):
    copy = rewrite(NAMES, tmp_path / "x", lambda members: members.pop("information.turtle"))
    assert "incomplete" in refusal("info", copy)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "secret").write_bytes(b"the examiner's own")
    return shutil.copytree(WRITTEN_BY_OTHERS / "caff4-directory", tmp_path / "volume")


def test_a_folder_volume_cannot_link_outside(folder):
    (folder / "PhysicalMemory/idx").unlink()
    (folder / "PhysicalMemory/idx").symlink_to("../../secret")
    assert "leads outside" in refusal("cat", folder)


@pytest.mark.parametrize("name", ["../secret", "/etc/hostname"])
def test_a_folder_volume_cannot_name_a_file_outside(folder, name):
    turtle = folder / "information.turtle"
    turtle.write_text(turtle.read_text().replace('"PhysicalMemory/idx"', f'"{name}"'))
    assert "leads outside" in refusal("cat", folder)
