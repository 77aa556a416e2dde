import os
import random
import re
import shutil
import struct
import sys
from pathlib import Path

import pytest

import fsmount as library
from tests.support import disks, sweeps, wimlib
from tests.support.commands import body_lines, files_under, fsmount
from tests.support.disks import MIB, MTIME, acquired, put, swap, tool
from tests.support.filesystems import MAKERS, browsed, small_folder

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


def tag(path, number, data=b"", flags=0):
    if flags:
        os.setxattr(path, "system.ntfs_attrib", struct.pack("<I", flags))
    value = struct.pack("<IH2x", number, len(data)) + data
    os.setxattr(path, "system.ntfs_reparse_data", value, follow_symlinks=False)


def sparse(path, size, start=b""):
    path.write_bytes(start)
    os.truncate(path, size)
    return path


@pytest.mark.parametrize("shape", ["-c 512", "-c 131072", "-c 2097152", "-s 4096"])
def test_clusters_and_sectors_of_any_size(root, tmp_path, shape):
    folder = small_folder(tmp_path / "files")
    with disks.ntfs(tmp_path / "disk", 128 * MIB, options=shape.split()) as volume:
        tool("cp", "-r", f"{folder}/.", volume)
    assert browsed(tmp_path / "disk")[1:] == (files_under(folder), "")


def test_sparse_data_that_is_longer_than_the_volume(root, mount, tmp_path):
    with disks.ntfs(tmp_path / "disk") as volume:
        sparse(volume / "big", 200 * MIB, b"head\n" * 1000)
    with open(mount(tmp_path / "disk", "-o", "browse") / "p1/big", "rb") as file:
        assert (
            os.fstat(file.fileno()).st_size
            == 200 * MIB
            > os.fstat(file.fileno()).st_blocks * 10_000
        )
        assert os.pread(file.fileno(), 10, 4995) == b"head\n" + bytes(5)
        assert os.pread(file.fileno(), 10, 200 * MIB - 5) == bytes(5)
        assert os.lseek(file.fileno(), 0, os.SEEK_HOLE) == 5000


def test_past_the_valid_length_are_zeros(root, tmp_path):
    with disks.ntfs(tmp_path / "disk") as volume:
        (volume / "file").write_bytes(b"x" * 12_345)
    swap(tmp_path / "disk", struct.pack("<2Q", 12_345, 12_345), struct.pack("<2Q", 12_345, 100))
    assert browsed(tmp_path / "disk").contents["file"] == b"x" * 100 + bytes(12_245)


def test_content_that_is_kept_elsewhere_is_an_error(root, tmp_path):
    absent = {"onedrive": 0x9000401A, "azure": 0x8000001E, "dedup": 0x80000013, "wim": 0x80000017}
    absent["unknown"] = 0x80001234
    with disks.ntfs(tmp_path / "disk") as volume:
        for name, number in absent.items():
            tag(sparse(volume / name, 50_000), number, struct.pack("<4I", 1, 1, 1, 0))
        tag(sparse(volume / "partly", 50_000, b"p" * 8192), 0x9000001A, bytes(4), 0x401220)
        (volume / "folder").mkdir()
        tag(sparse(volume / "folder/fetched", 9000, b"f" * 9000), 0x9000601A, bytes(4))
        tag(volume / "folder", 0x9000E01A, bytes(4))
    found = browsed(tmp_path / "disk")
    assert found.contents.pop("folder/fetched") == b"f" * 9000
    spans = {name: (error.start, error.end) for name, error in found.contents.items()}
    assert spans == dict.fromkeys(absent, (0, 50_000)) | {"partly": (8192, 50_000)}
    assert re.fullmatch(r"unreadable-file: .* \(and 5 more\)", found.warnings)
    lines = body_lines(fsmount("bodyfile", "--md5", tmp_path / "disk", status=1).out)
    assert {lines[f"/p1/{name}"][0] for name in spans} == {"0" * 32}


def test_an_efs_file_is_not_passed_off_as_plain(root, tmp_path):
    with disks.ntfs(tmp_path / "disk") as volume:
        (volume / "file").write_bytes(b"x" * 12_345)
    whole = (tmp_path / "disk").read_bytes()
    put(tmp_path / "disk", whole.index(struct.pack("<2Q", 12_345, 12_345)) - 36, b"\0\x40")
    assert "encrypted (EFS)" in str(browsed(tmp_path / "disk").contents["file"])


COMPRESSIBLE = disks.mixed_data(400_001) + random.Random(2).randbytes(9000) + b"\xe8call" * 9000


@pytest.fixture(scope="module")
def compressed(root, tmp_path_factory):
    raw = tmp_path_factory.mktemp("compressed") / "disk"
    with disks.ntfs(raw, 4 * MIB) as volume:
        for method in wimlib.METHODS:
            data = COMPRESSIBLE[-100_000:] if method else COMPRESSIBLE[-30_000:]
            path = sparse(volume / f"wof{method}", len(data))
            os.setxattr(path, "user.WofCompressedData", wimlib.wof_stream(method, data))
            tag(path, 0x80000017, struct.pack("<4I", 1, 2, 1, method))
        (volume / "packed").mkdir()
        os.setxattr(volume / "packed", "system.ntfs_attrib", struct.pack("<I", 0x810))
        (volume / "packed/lznt1").write_bytes(COMPRESSIBLE + bytes(200_000) + b"end")
        assert (volume / "packed/lznt1").stat().st_blocks * 512 < len(COMPRESSIBLE)
    return raw


def test_compressed_files(compressed):
    found = browsed(compressed)
    assert found.contents["packed/lznt1"] == COMPRESSIBLE + bytes(200_000) + b"end"
    assert found.contents["wof0"] == COMPRESSIBLE[-30_000:]
    assert {found.contents[f"wof{method}"] for method in (1, 2, 3)} == {COMPRESSIBLE[-100_000:]}
    assert not found.warnings


def test_compressed_files_lose_each_page(compressed):
    sweeps.lose_each_page(compressed.read_bytes(), most=40)


def test_a_read_in_the_middle_needs_only_its_chunk(compressed):
    data, right = compressed.read_bytes(), COMPRESSIBLE[-100_000:]
    start = data.index(wimlib.wof_stream(1, right)[:20]) + 20  # in the first chunk
    with sweeps.opened(sweeps.Medium(data, start, start + 1)) as container:
        stream = container.open(container.tree.lookup(b"p1/wof1"))
        assert stream.read(70_000, 10) == right[70_000:70_010]
        assert container.decoding.cache.counters()["misses"] == 1
        with pytest.raises(library.DamageError) as damage:
            stream.read(0, stream.size)
        assert (damage.value.start, damage.value.end) == (0, 32768)


def test_links_of_windows_and_wsl(root, mount, tmp_path):
    def substitute(target, flags):
        return struct.pack("<4H", 0, 2 * len(target), 0, 0) + flags + target.encode("utf-16-le")

    with disks.ntfs(tmp_path / "disk") as volume:
        (volume / "d/junction").mkdir(parents=True)
        (volume / "d/file").write_bytes(b"found")
        tag(volume / "d/junction", 0xA0000003, substitute(r"\??\C:\d", b"") + bytes(4))
        tag(sparse(volume / "d/windows", 0), 0xA000000C, substitute(r"\??\C:\d\file", bytes(4)))
        tag(sparse(volume / "d/wsl", 0), 0xA000001D, struct.pack("<I", 2) + b"/d/file")
    found = browsed(tmp_path / "disk").contents
    assert (found["d/windows"], found["d/wsl"]) == ("C:/d/file", "/d/file")
    point = mount(tmp_path / "disk", "-o", "browse,symlinks=confined") / "p1/d"
    assert (point / "windows").read_bytes() == (point / "wsl").read_bytes() == b"found"
    assert os.getxattr(point / "junction", "user.fsmount.junction") == b"C:\\d"
    assert b"C:\\d" in fsmount("records", tmp_path / "disk").stdout


def test_every_name_has_its_line_and_none_is_cleaned(root, tmp_path):
    with disks.ntfs(tmp_path / "disk") as volume:
        with open(volume / "a", "wb") as file:  # so many runs and names need further records
            for number in range(500):
                file.seek(number * 8192)
                file.write(b"%d" % number)
        right = (volume / "a").read_bytes()
        for number in range(12):
            os.link(volume / "a", volume / f"link{number}")
        (volume / os.fsdecode(b"half\xed\xa0\x80.txt")).touch()
        os.setxattr(volume / "a", "user.\x05Summary", b"stream")
    lines = body_lines(fsmount("bodyfile", tmp_path / "disk").out)
    for name in ("a", r"half\U0000d800.txt", *(f"link{number}" for number in range(12))):
        assert {f"/p1/{name}", f"/p1/{name} ($FILE_NAME)"} <= lines.keys()
    assert r"/p1/a:\x05Summary" in lines
    assert browsed(tmp_path / "disk").contents["link11"] == right


def test_names_of_a_lost_index_are_had_from_the_records(root, tmp_path):
    raw = MAKERS["ntfs"](tmp_path / "disk", folder := small_folder(tmp_path / "files"))
    raw.write_bytes(raw.read_bytes().replace(b"INDX", bytes(4)))
    found = browsed(raw)
    assert found.contents == files_under(folder)
    assert "may lack entries" in found.warnings


def test_copies_of_the_boot_sector_and_the_first_record_serve(image):
    raw = image.with_suffix("")
    swap(raw, b"FILE0", bytes(5))
    put(raw, 0, bytes(512))
    found = browsed(raw)
    assert found.contents["a.txt"] == b"main"
    assert re.search(r"backup-used: .* \(and 1 more\)", found.warnings)


def test_a_link_that_holds_entries_is_shown_as_a_folder(root, tmp_path):
    with disks.ntfs(tmp_path / "disk") as volume:
        (volume / "d").mkdir()
        (volume / "d/inner").write_bytes(b"inner")
        tag(volume / "d", 0xA000001D, struct.pack("<I", 2) + b"a")
    found = browsed(tmp_path / "disk")
    assert found.contents == {"d/inner": b"inner"}
    assert "/p1/d is a link and holds entries" in found.warnings


def test_an_extracted_file_brings_its_streams(image, tmp_path):
    fsmount("extract", image, "p1/a.txt", "--to", tmp_path / "out")
    assert files_under(tmp_path / "out/p1") == {
        "a.txt": b"main",
        "a.txt:Zone.Identifier": b"[ZoneTransfer]",
    }
