"""Native tools on a raw file."""

import errno
import mmap
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import aff, aff4, disks
from tests.support.commands import files_under, raw_file, stats
from tests.support.disks import MIB, acquired, loop_device, tool


def test_a_loop_device_and_a_loop_mount(root, mount, tmp_path, sample_files):
    [offset] = disks.partitioned(tmp_path / "disk", [disks.ext(tmp_path / "ext", sample_files)])
    raw, inner = raw_file(mount(acquired(tmp_path / "disk"))), tmp_path / "inner"
    with loop_device(raw, "--read-only") as device:
        tool("cmp", device, tmp_path / "disk")
    inner.mkdir()
    tool("mount", "-o", f"ro,loop,offset={offset}", raw, inner)
    try:
        assert files_under(inner) == files_under(sample_files)
    finally:
        tool("umount", inner)


def test_mmap_and_direct_reads(mount, disk, data):
    raw = raw_file(mount(disk))
    assert tool("dd", f"if={raw}", "iflag=direct", "bs=64k") == data
    with open(raw, "rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as mapped:
        assert mapped[:] == data


@pytest.mark.parametrize("size", [1, 4096, 5000, 128 * 1024, 128 * 1024 + 1])
def test_a_small_file_is_read_again_once_the_kernel_has_dropped_it(mount, tmp_path, size):
    data = disks.mixed_data(MIB)[:size]
    with open(raw_file(mount(aff4.write_disk(tmp_path / "a.aff4", data))), "rb", 0) as file:
        assert file.read() == data
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        assert os.pread(file.fileno(), size + 1, 0) == data
        assert file.seek(0, os.SEEK_HOLE) == size


def test_damage_in_a_small_file_is_met_by_reading_and_not_by_opening(mount, tmp_path):
    segments = aff.segments_for(b"1" * 8192, 4096)
    point = mount(aff.write_segments(tmp_path / "a.aff", [s for s in segments if s[0] != b"page1"]))
    with open(raw_file(point), "rb", buffering=0) as file:
        assert stats(point)["read_errors"] == 0
        assert file.read(4096) == b"1" * 4096
        with pytest.raises(OSError, match=os.strerror(errno.EIO)):
            file.read(1)
    assert [each["offset"] for each in stats(point)["damaged_ranges"]] == [4096]


def test_parallel_readers_with_a_tiny_cache(mount, disk, data):
    raw = raw_file(mount(disk, "-o", "cache_size=40k"))
    with ThreadPoolExecutor(8) as pool:
        copies = pool.map(
            lambda n: tool("dd", f"if={raw}", "iflag=direct", f"bs={n}k"), range(1, 9)
        )
        assert set(copies) == {data}


def test_nothing_can_be_written(mount, disk):
    point = mount(disk, "-o", "rw,suid,dev")
    for path in (raw_file(point), point / "new"):
        with pytest.raises(OSError, match=os.strerror(errno.EROFS)):
            path.write_bytes(b"1")
    flags = os.ST_RDONLY | os.ST_NOSUID | os.ST_NODEV | os.ST_NOEXEC
    assert os.statvfs(point).f_flag & flags == flags
    assert os.statvfs(mount(disk, "-o", "exec")).f_flag & flags == flags - os.ST_NOEXEC


def data_ranges(path):
    ranges, end = [], 0
    with open(path, "rb", buffering=0) as file:
        while True:
            try:
                start = file.seek(end, os.SEEK_DATA)
            except OSError as error:
                if error.errno != errno.ENXIO:
                    raise
                return ranges
            end = file.seek(start, os.SEEK_HOLE)
            ranges.append((start // MIB, end // MIB))


def test_known_zeros_are_holes_and_missing_pages_are_not(mount, tmp_path):
    segments = aff.segments_for(bytes(MIB) + b"1" * MIB + bytes(4 * MIB), MIB)
    image = aff.write_segments(tmp_path / "a.aff", [s for s in segments if s[0] != b"page4"])
    assert data_ranges(raw_file(mount(image))) == [(1, 2), (4, 5)]
    assert data_ranges(raw_file(mount(image, "-o", "damaged=zeros"))) == [(1, 2), (4, 5)]


@pytest.mark.parametrize("copy", [["cp"], ["qemu-img", "convert", "-f", "raw"]])
def test_a_copy_skips_the_holes_of_a_terabyte(mount, tmp_path, copy):
    size, data, writer = 1 << 40, disks.mixed_data(MIB), aff4.Aff4Writer()
    writer.stream(data)
    writer.map([(0, size // 2, 0, aff4.ZERO), (size // 2, MIB, 0, aff4.STREAM)], size)
    writer.image()
    tool(*copy, raw_file(mount(writer.write(tmp_path / "a.aff4"))), tmp_path / "copy")
    with open(tmp_path / "copy", "rb") as file:
        assert os.pread(file.fileno(), MIB + 2, size // 2 - 1) == b"\0" + data + b"\0"
        assert file.seek(0, os.SEEK_END) == size
    (tmp_path / "copy").unlink()
