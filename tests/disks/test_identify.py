import pytest

from tests.support import disks
from tests.support.commands import files_under, info
from tests.support.disks import acquired, tool
from tests.support.filesystems import (
    ZONES,
    assert_agrees,
)


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize("make", [disks.ntfs, disks.exfat])
def test_ntfs_and_exfat_from_any_time_zone(root, mount, tmp_path, sample_files, make, zone):
    with make(tmp_path / "disk", zone=zone) as volume:
        tool("cp", "-r", "--preserve=timestamps", f"{sample_files}/.", volume)
    assert_agrees(mount(acquired(tmp_path / "disk"), "-o", "browse") / "p1", sample_files)


def test_hfs_plus(mount, tmp_path, sample_files):
    tool("xorriso", "-as", "mkisofs", "-hfsplus", "-o", tmp_path / "disk", sample_files)
    image = acquired(tmp_path / "disk")
    [name] = [
        p["name"] for p in info(image)["images"][0]["partitions"] if p["file_system"] == "HFS+"
    ]
    found = files_under(mount(image, "-o", "browse") / name)
    assert found["Docs/cafe\u0301.txt"] == b"accents"
    assert found["Docs/deep/er/noise.bin"] == files_under(sample_files)["Docs/deep/er/noise.bin"]
