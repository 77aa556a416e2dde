import hashlib

import pytest

import fsmount
from tests.support import aff, aff4, commands, disks
from tests.support.library import read_files, read_image


@pytest.fixture(scope="module")
def volume(tmp_path_factory, sample_files):
    return disks.ext(tmp_path_factory.mktemp("raw") / "named.aff", sample_files, 2 * disks.MIB)


def test_a_file_system_is_told_by_its_content(mount, volume):
    point = mount(volume, "-o", "browse")
    assert (point / "named.aff.raw").read_bytes() == volume.read_bytes()
    assert (point / "p1/hello.txt").read_bytes() == b"hello\n"


def test_a_partition_table_is_enough(tmp_path):
    disks.partitioned(tmp_path / "disk.dd", [disks.blank(tmp_path / "blank", disks.MIB)])
    assert read_image(tmp_path / "disk.dd") == (tmp_path / "disk.dd").read_bytes()


def test_other_data_must_be_asked_for(tmp_path, data):
    (tmp_path / "memory").write_bytes(data)
    with pytest.raises(fsmount.OpenError, match="format=raw"):
        fsmount.open(tmp_path / "memory")
    assert read_files(tmp_path / "memory", format="raw") == {"memory.raw": data}


def test_anything_may_be_asked_for(tmp_path, disk):
    assert read_image(disk, format="raw") == disk.read_bytes()
    assert read_image(disks.blank(tmp_path / "empty", 0), format="raw") == b""
    with pytest.raises(fsmount.OpenError, match="needs a file"):
        fsmount.open(tmp_path, format="raw")


@pytest.mark.parametrize("write", [aff.write_aff, aff4.write_disk])
def test_a_container_that_was_given_a_partition_table_is_not_raw(tmp_path, data, write):
    disks.partitioned(tmp_path / "disk", [disks.blank(tmp_path / "blank", disks.MIB)])
    path = write(tmp_path / "evidence", data)
    path.write_bytes((tmp_path / "disk").read_bytes()[:512] + path.read_bytes()[512:])
    try:
        with fsmount.open(path) as evidence:
            assert evidence.warnings
            assert evidence.lookup("evidence.raw").size == len(data)
    except fsmount.OpenError as error:
        assert "damaged" in str(error)  # noqa: PT017


def test_a_disk_that_ends_with_a_zip_on_it_is_raw(tmp_path, volume, phone):
    content = volume.read_bytes() + phone.read_bytes()
    (tmp_path / "disk").write_bytes(content)
    assert read_image(tmp_path / "disk") == content


def test_verify_gives_digests_and_no_verdict(volume):
    report = commands.verify(volume, status=4)
    assert report["format"] == "raw"
    assert report["computed"][0]["sha256"] == hashlib.sha256(volume.read_bytes()).hexdigest()
    with pytest.raises(fsmount.OpenError, match="has none"):
        fsmount.open(volume, verify=True)


@pytest.mark.parametrize("has_table", [False, True])
def test_verify_warns_of_a_lost_last_piece(tmp_path, volume, has_table):
    needed, whole = volume.stat().st_size, volume
    if has_table:
        whole = tmp_path / "whole"
        needed += disks.partitioned(whole, [volume])[0]
    content, cut = whole.read_bytes()[:needed], needed - 512
    (tmp_path / "disk.001").write_bytes(content[:cut])
    (tmp_path / "disk.002").write_bytes(content[cut:])
    assert commands.verify(tmp_path / "disk.001", status=4)["warnings"] == {}

    (tmp_path / "disk.002").unlink()
    done = commands.fsmount("verify", tmp_path / "disk.001", status=4)
    assert f"has {cut:,} bytes, and the disk in it needs {needed:,}" in done.stderr.decode()
    # The paperwork may yet show that no more was acquired.
    expected = f"sha256:{hashlib.sha256(content[:cut]).hexdigest()}"
    report = commands.verify(tmp_path / "disk.001", "--expect", expected)
    assert list(report["warnings"]) == ["size-differs"]
