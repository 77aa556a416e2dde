import os
import zipfile

import pytest

import fsmount
from tests.support import disks, phones
from tests.support.findings import described
from tests.support.library import entries, read_files
from tests.support.phones import TIMES, GrayKeyWriter
from tests.support.zips import ZipWriter, write_zip

UFD = "[Dumps]\r\nFileDump=a.zip\r\n[FileDump]\r\nType=ZIPfolder\r\nZIPLogicalPath=Dump\r\n"


@pytest.mark.parametrize("mark", [phones.inode(5), phones.graykey()])
def test_one_late_block_shows_a_graykey_archive(path, mark):
    with GrayKeyWriter(path) as archive:
        for number in range(1200):
            archive.entry(f"file{number}", extra=b"")
        archive.entry("last", extra=mark)
    assert described(path)["format"] == "GrayKey"


@pytest.mark.parametrize(
    ("name", "extra", "answer"),
    [
        ("/private/var/sms.db", phones.times(*TIMES), "ordinary ZIP"),
        ("/private/var/sms.db", phones.block(b"\4\0", b"\1\0"), "ordinary ZIP"),
        ("/private/var/sms.db", phones.block(b"IN", b"short"), "ordinary ZIP"),
        ("dump/data/sms.db", phones.times(*TIMES), "ordinary ZIP"),
        ("Dump/data/sms.db", b"", "neither the times that UFED stores nor a .ufd"),
    ],
)
def test_what_proves_nothing(path, name, extra, answer):
    with ZipWriter(path) as archive:
        archive.add(name, b"1", extra=extra)
    with pytest.raises(fsmount.OpenError, match=answer):
        fsmount.open(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_ufd_that_names_the_folder(tmp_path, encoding):
    write_zip(tmp_path / "a.zip", {"Dump/data/sms.db": b"1"})
    (tmp_path / "a.ufd").write_bytes(UFD.encode(encoding))
    assert read_files(tmp_path / "a.zip") == read_files(tmp_path / "a.ufd") == {"data/sms.db": b"1"}


def test_a_clbx_version_beside_a_dump(path):
    with ZipWriter(path) as archive:
        archive.add("version", b"CLBX-0.3.1")
        archive.add("Dump/a", b"1", extra=phones.times(*TIMES[:2], 0))
    assert (described(path)["format"], read_files(path)) == ("UFED", {"a": b"1"})


def test_a_dump_that_was_zipped_again_shows_nothing_of_the_examiners_disk(path, tmp_path):
    (tmp_path / "Dump").mkdir()
    (tmp_path / "Dump/a").write_bytes(b"text " * 100)
    os.chmod(tmp_path / "Dump/a", 0o751)
    disks.tool("zip", "-r", path, "Dump", cwd=tmp_path)
    entry = entries(path)["/a"]
    assert (entry.mtime_ns, entry.atime_ns, entry.uid, entry.mode) == (0, 0, None, 0o100444)
    assert read_files(path) == {"a": b"text " * 100}
    assert list(described(path)["warnings"]) == ["time-ambiguous"]


@pytest.mark.parametrize(
    ("root", "beside"), [("iPhoneDump/", "other/log"), ("", "_ufade_extra/log")]
)
def test_ufade_as_pythons_zipfile_writes_it(path, root, beside):
    dates = {
        "even": ((2020, 6, 15, 12, 0, 2), 1_592_222_402),
        "raised": ((1980, 1, 1, 0, 0, 0), 0),
        "impossible": ((2020, 2, 31, 0, 0, 0), 0),
    }
    with zipfile.ZipFile(path, "w") as archive:
        for name, (date, _) in dates.items():
            info = zipfile.ZipInfo(f"{root}AFC Service/{name}", date)
            info.external_attr = 0o100600 << 16
            archive.writestr(info, name * 100, zipfile.ZIP_DEFLATED)
        archive.writestr(beside, b"log")
    assert read_files(path) == {f"AFC Service/{name}": name.encode() * 100 for name in dates}
    for name, (_, seconds) in dates.items():
        entry = entries(path)[f"/AFC Service/{name}"]
        assert (entry.mtime_ns, entry.atime_ns, entry.btime_ns) == (seconds * 10**9, 0, 0)
        assert (entry.mode, entry.uid, entry.inode) == (0o100444, None, None)
    info = described(path)
    assert (info["format"], list(info["warnings"])) == ("UFADE", ["time-ambiguous"])
