import os
import re
import shutil
import struct
import sys
from pathlib import Path

import pytest

from tests.support import disks
from tests.support.commands import body_lines, fsmount
from tests.support.disks import MTIME, acquired, tool

TICKS_TO_1970 = 116_444_736_000_000_000


def list_file_entries(raw):
    return tool(Path(sys.executable).with_name("list_file_entries"), raw).decode()


def test_the_reference_images_files_equal_icats(mount, corpus):
    point = mount(corpus / "Base-Linear.aff4", "-o", "browse")
    raw = point / "Base-Linear.aff4.raw"
    listing = tool("fls", "-r", "-p", "-u", "-F", "-o", "128", raw).decode()
    files = re.findall(r"^r/r (\d+-128-\d+):\t(.*)$", listing, re.MULTILINE)
    assert len(files) > 15
    for address, name in files:
        if name != "$BadClus:$Bad":  # one hole, for which icat gives nothing
            assert (point / "p1" / name).read_bytes() == tool("icat", "-o", "128", raw, address)
    name = next(name for _, name in files if name.endswith(".pdf"))
    assert fsmount("cat", corpus / "Base-Linear.aff4", f"p1/{name}").stdout.startswith(b"%PDF")


def test_the_reference_images_bodyfile_equals_dfimagetools(mount, corpus):
    theirs = list_file_entries(mount(corpus / "Base-Linear.aff4") / "Base-Linear.aff4.raw")
    ours = fsmount("bodyfile", corpus / "Base-Linear.aff4").out
    assert "($FILE_NAME)" in ours
    assert ours.splitlines() == theirs.splitlines()


@pytest.fixture
def image(root, tmp_path):
    with disks.ntfs(tmp_path / "disk") as volume:
        for name in ("a.txt", "locked", "forged", "gone/file"):
            (volume / name).parent.mkdir(exist_ok=True)
            (volume / name).write_bytes(b"main")
        os.setxattr(volume / "a.txt", "user.Zone.Identifier", b"[ZoneTransfer]")
        os.setxattr(volume / "locked", "system.ntfs_attrib", struct.pack("<I", 1))
        ticks = (TICKS_TO_1970 - 15_000_000, TICKS_TO_1970 + 12_345_678, 1)
        os.setxattr(volume / "forged", "system.ntfs_times", struct.pack("<3Q", *ticks))
        os.utime(volume / "gone/file", (MTIME, MTIME))
        shutil.rmtree(volume / "gone")
    return acquired(tmp_path / "disk")


def test_a_named_stream(mount, image):
    name = "p1/a.txt:Zone.Identifier"
    assert (mount(image, "-o", "browse") / name).read_bytes() == b"[ZoneTransfer]"
    lines = body_lines(fsmount("bodyfile", image).out)
    assert lines[f"/{name}"][6] == "14"
    assert lines[f"/{name}"][2] == lines["/p1/a.txt ($FILE_NAME)"][2]
    assert re.fullmatch(r"\d+-\d+", lines["/p1/a.txt"][2])


def test_modes_owners_and_times_before_1970(image):
    lines = body_lines(fsmount("bodyfile", image).out)
    assert lines["/p1/locked"][3:6] == ["-r-xr-xr-x", "", ""]
    atime, mtime, _, btime = lines["/p1/forged"][7:]
    assert (atime, mtime, btime) == ("-11644473599.9999999", "1.2345678", "-1.5000000")


def test_a_deleted_file_in_a_deleted_folder(image):
    assert "gone" not in fsmount("bodyfile", image).out
    lines = body_lines(fsmount("bodyfile", "--deleted", image).out)
    assert lines["/p1/gone/file (deleted)"][6:9] == ["4", f"{MTIME}.0000000", f"{MTIME}.0000000"]
    theirs = body_lines(tool("fls", "-r", "-m", "/p1", image.with_suffix("")).decode())
    assert {name for name in lines if "gone" in name} == {name for name in theirs if "gone" in name}


def test_mactime_keeps_every_line(image):
    body = fsmount("bodyfile", "--dialect", "mactime", image).out
    shown = tool("mactime", "-d", "-y", input=body.encode()).decode()
    timed = [name for name, f in body_lines(body).items() if set(f[7:]) != {"0"}]
    assert len(timed) > 20
    assert [name for name in timed if f'"{name}"' not in shown] == []
