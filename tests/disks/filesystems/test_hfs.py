import io
import os
import stat
from dataclasses import replace

import pyfshfs
import pytest

from fsmount.errors import DamageError
from tests.support import commands, disks, hfs, mac, sweeps
from tests.support.filesystems import browsed, iso, small_folder
from tests.support.hfs import Hfs
from tests.support.mac import File, noise

FILES = mac.everyday_files() | mac.each_compression()
FILES["scattered"] = File(
    noise(90_000), fork=noise(80_000, 2), xattrs={"huge": noise(60_000, 3)}, is_scattered=True
)


def seen(tmp_path, data):
    (tmp_path / "disk.raw").write_bytes(data)
    return browsed(tmp_path / "disk.raw")


@pytest.mark.parametrize(
    "shape", [{}, {"most": 3}, {"block": 512, "most": 9}, {"is_case_sensitive": True}], ids=str
)
def test_each_fact_of_each_file(tmp_path, shape):
    found = seen(tmp_path, Hfs(FILES, **shape).data)
    mac.assert_shown(found, FILES, digits=0)
    assert found.entries["a/first name"].inode == found.entries["a/b/second name"].inode
    assert found.warnings.startswith("renamed")  # the private folder has NULs in its name
    assert "\n" not in found.warnings


def test_libfshfs_reads_our_writer_alike():
    judge = pyfshfs.volume()
    # It takes a file for empty if an attribute has more than eight extents.
    files = FILES | {"scattered": replace(FILES["scattered"], xattrs={})}
    judge.open_file_object(io.BytesIO(Hfs(files, most=5).data))
    # It does not decode stored data of type 9 and 10, nor LZFSE.
    for path, file in files.items():
        entry = judge.get_file_entry_by_path("/" + path)
        assert entry.file_mode == file.mode, path
        assert entry.get_modification_time_as_integer() - 2_082_844_800 == file.times[1] // 10**9
        if stat.S_ISREG(file.mode) and not path.startswith(("packed/9", "packed/1")):
            assert entry.read(entry.size) == file.content, path
    values = {
        a.name: a.read() for a in judge.get_file_entry_by_path("/hello.txt").extended_attributes
    }
    assert values == FILES["hello.txt"].xattrs


def test_inodes_and_times_agree_with_the_sleuth_kit(tmp_path):
    files = {path: file for path, file in mac.everyday_files().items() if path != "old"}
    found = seen(tmp_path, Hfs(files).data)
    theirs = commands.body_lines(disks.tool("fls", "-r", "-m", "/", tmp_path / "disk.raw").decode())
    for path in files.keys() - {"link"}:
        entry, fields = found.entries[path], theirs["/" + path]
        times = (entry.atime_ns, entry.mtime_ns, entry.ctime_ns, entry.btime_ns)
        assert int(fields[2].partition("-")[0]) == entry.inode
        assert [int(time) * 10**9 for time in fields[7:]] == list(times)


def test_a_volume_by_xorriso(tmp_path):
    folder = small_folder(tmp_path / "files")
    disk = iso(tmp_path / "disk.iso", folder, ["-hfsplus"]).read_bytes()
    found = seen(tmp_path, disk[disk.index(b"H+\0\x04") - 1024 :])
    files = commands.files_under(folder)
    assert {path: found.contents[path] for path in files} == files


def test_inside_an_older_hfs(tmp_path):
    assert seen(tmp_path, hfs.wrapped(Hfs({"a": File(b"text")}).data)).contents["a"] == b"text"


def test_a_lost_header_has_a_copy(tmp_path):
    data = Hfs({"a": File(b"text")}).data
    found = seen(tmp_path, bytes(4096) + data[4096:])
    assert (found.contents["a"], found.warnings[:11]) == (b"text", "backup-used")


def test_an_open_journal_is_warned_of(tmp_path):
    assert "journal" in seen(tmp_path, Hfs({}, flags=0x2000).data).warnings
    assert not seen(tmp_path, Hfs({}, flags=0x2100).data).warnings


def test_folders_with_several_names(tmp_path, mount):
    shared = mac.folder()
    (tmp_path / "disk.raw").write_bytes(
        Hfs({"monday/Users": shared, "monday/Users/a": File(b"a"), "tuesday/Users": shared}).data
    )
    point = mount(tmp_path / "disk.raw", "-o", "browse") / "p1"
    for _ in range(2):
        for day in ("monday", "tuesday"):
            assert commands.files_under(point / day) == {"Users/a": b"a"}


def test_a_link_to_what_is_lost_is_listed(tmp_path):
    linked = File(b"text")
    data = Hfs({"a": linked, "b": linked}).data
    found = seen(tmp_path, data.replace("iNode".encode("utf-16-be"), "iNodf".encode("utf-16-be")))
    assert found.entries["a"].state == "metadata-only"
    assert "what it stands for is lost" in found.warnings


def test_names_are_as_stored(tmp_path):
    names = ["Icon\r", "\x05x", "a:b", "cafe\u0301", "Readme", "README"]
    files = {name: File(name.encode()) for name in [*names, "nul\0"]}
    found = seen(tmp_path, Hfs(files, is_case_sensitive=True).data)
    assert [found.contents[name] for name in names] == [name.encode() for name in names]
    assert b"nul\0" in found.contents.values()
    assert found.warnings.startswith("renamed")


def test_through_a_mount(tmp_path, mount):
    (tmp_path / "disk.raw").write_bytes(Hfs(FILES).data)
    point = mount(tmp_path / "disk.raw", "-o", "browse") / "p1"
    assert (point / "old").stat().st_mtime == -315_619_200
    assert (point / "null").stat().st_rdev == os.makedev(3, 0x10002)
    assert os.getxattr(point / "hello.txt", "user.large") == noise(6000)


def test_lost_overflow_extents_cost_only_their_blocks():
    file = File(noise(20 * 4096), is_scattered=True)
    data = Hfs({"a": file}).data
    leaf = (int.from_bytes(data[1024 + 208 :][:4], "big") + 1) * 4096
    with sweeps.opened(sweeps.Medium(data, leaf, leaf + 4096)) as container:
        stream = container.open(container.tree.lookup(b"p1/a"))
        assert stream.read(0, 8 * 4096) == file.data[: 8 * 4096]
        with pytest.raises(DamageError):
            stream.read(8 * 4096, 1)


def test_the_damage_sweep():
    files = dict(list(mac.everyday_files().items())[:14])
    files |= {"zlib": mac.compressed(4, mac.TEXT), "lzvn": mac.compressed(7, mac.TEXT[:900])}
    data = Hfs(files, most=8).data
    sweeps.lose_each_page(data)
    sweeps.cut_short(data)
    sweeps.fail_for_a_moment(data)
    large = data.index(noise(6000))  # nothing shows that the value of an attribute was wiped
    sweeps.wipe_each_block(data, 4096, spared=[large, large + 4096])
