import shutil
import zipfile

import pytest

from tests.support.clbx import ClbxWriter
from tests.support.commands import fsmount, info, refusal, warnings
from tests.support.disks import tool
from tests.support.library import entries, read_files


@pytest.mark.parametrize(
    "version", [b"CLBX-0.3.0", b"CLBX-0.3.1\r\n", b"\xef\xbb\xbfCLBX-0.4.0 ", b" CLBX-0.3.1\0"]
)
def test_the_version_however_it_was_saved(writer, volume, written, version):
    writer.extras["version"] = version
    volume.file("a", b"1")
    described = info(written())
    assert described["metadata"]["version"].encode() in version
    assert described["warnings"] == {}


def test_no_version(writer, volume, written):
    del writer.extras["version"]
    volume.file("a", b"1")
    assert read_files(written()) == {"a": b"1"}
    assert warnings(written()) == {"no-version": 1}


def test_an_unknown_major_version_is_refused_by_name(tmp_path):
    writer = ClbxWriter(b"CLBX-1.0.0")
    writer.volume().file("a", b"1")
    assert "CLBX-1.0.0" in refusal("info", writer.write(tmp_path / "new.zip"))


def test_a_volume_that_does_not_say_where_it_belongs(writer, written):
    writer.volume(None, suffix="").file("a", b"1")
    assert read_files(written()) == {"a": b"1"}
    assert warnings(written()) == {"mount-point-assumed": 1}


@pytest.mark.parametrize("mount_point", ["/private/var", "/private/var/", b"private//var"])
def test_any_spelling_of_a_mount_point(writer, written, mount_point):
    writer.volume(mount_point).file("a", b"1")
    assert read_files(written()) == {"private/var/a": b"1"}
    assert entries(written())["/private"].mtime_ns == 0


@pytest.mark.parametrize("inside_a_folder", [False, True])
def test_a_copy_that_info_zip_packed_again(phone, tmp_path, inside_a_folder):
    tool("unzip", "-q", phone, "-d", tmp_path / "Extraction")
    folder, what = (tmp_path, "Extraction") if inside_a_folder else (tmp_path / "Extraction", ".")
    tool("zip", "-qr", tmp_path / "copy.zip", what, cwd=folder)
    shutil.rmtree(tmp_path / "Extraction")
    with zipfile.ZipFile(tmp_path / "copy.zip") as archive:
        assert zipfile.ZIP_DEFLATED in {member.compress_type for member in archive.infolist()}
    copied, original = (fsmount("bodyfile", "--md5", p).out for p in (tmp_path / "copy.zip", phone))
    assert copied == original
