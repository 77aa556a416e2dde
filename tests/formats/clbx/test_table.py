"""The fields of a record."""

import os

import pytest

from tests.support.clbx import ABSENT, MTIME
from tests.support.commands import body_lines, fsmount, warnings, xattrs
from tests.support.library import entries, read_files
from tests.support.zips import flip_in_member, rewrite

FIELDS = ("atime", "btime", "ctime", "gid", "inode", "links", "mtime", "prot", "uid", "xattr")


def test_keys_and_field_names_as_bin(volume, written):
    volume.file(b"caf\xc3\xa9", b"1")
    volume.records = [(key, {n.encode(): v for n, v in r.items()}) for key, r in volume.records]
    assert entries(written())["/café"].mtime_ns == MTIME


@pytest.mark.parametrize("key", ["", ".", "/", "./"])
def test_any_spelling_of_the_root(mount, volume, written, key):
    volume.record(key, mode=0o40711, uid=7)
    volume.file("a", b"1")
    point = mount(written())
    assert (point.stat().st_mode, point.stat().st_uid, os.listdir(point)) == (0o40711, 7, ["a"])


@pytest.mark.parametrize("nothing", [ABSENT, None])
def test_missing_fields_are_not_filled_from_the_zip(mount, volume, written, nothing):
    volume.file("a", b"123", size=nothing, **dict.fromkeys(FIELDS, nothing))
    status = (mount(written()) / "a").stat()
    assert (status.st_size, status.st_atime, status.st_mtime, status.st_ctime) == (3, 0, 0, 0)
    assert "0|/a|0|-rw-r--r--|||3|0|0|0|0\n" in fsmount("bodyfile", written()).out


def test_a_record_without_a_mode_takes_its_members(volume, written):
    volume.file("a", b"1", mode=ABSENT)
    volume.folder("b", mode=ABSENT)
    found = entries(written())
    assert (found["/a"].mode, found["/b"].is_dir()) == (0o100640, True)
    assert warnings(written()) == {"odd-field": 2}


def test_unknown_and_senseless_fields_are_kept(mount, volume, written):
    volume.file("a", b"1", flags=32, uid="mobile", mtime=1.5)
    path = mount(written()) / "a"
    assert {n: v for n, v in xattrs(path).items() if ".field." in n} == {
        "user.fsmount.field.flags": b"32",
        "user.fsmount.field.mtime": b"1.5",
        "user.fsmount.field.uid": b"mobile",
    }
    assert path.stat().st_mtime_ns == 0
    assert warnings(written()) == {"odd-field": 3}


@pytest.mark.parametrize(
    ("recorded", "shown", "text"),
    [
        (2**63 - 1, 0, "0"),
        (0, 0, "0"),
        (-1, -1, "-0.000000001"),
        (-1_500_000_000, -1_500_000_000, "-1.500000000"),
        (-(2**63), -(2**63), "-9223372036.854775808"),
        (2**63 - 2, 2**63 - 2, "9223372036.854775806"),
        (2**64 - 1, 2**64 - 1, "18446744073.709551615"),
    ],
)
def test_extreme_times(mount, volume, written, recorded, shown, text):
    volume.file("a", b"1", **dict.fromkeys(("atime", "mtime", "ctime", "btime"), recorded))
    path = mount(written()) / "a"
    status = path.stat()
    assert (status.st_atime_ns, status.st_mtime_ns, status.st_ctime_ns) == (shown,) * 3
    assert xattrs(path)["user.fsmount.btime"] == b"%d" % shown
    assert body_lines(fsmount("bodyfile", path.parent).out)["/a"][7:] == [text] * 4


def test_apples_negative_numbers(mount, volume, written):
    volume.file("a", b"1", uid=-2, gid=-2, prot=-1)
    path = mount(written()) / "a"
    assert (path.stat().st_uid, xattrs(path)["user.fsmount.prot"]) == (2**32 - 2, b"-1")


def test_a_table_that_is_cut_short_loses_no_file(volume, written, tmp_path):
    for name in "abc":
        volume.file(name, name.encode())

    def cut(members):
        members["metadata1/metadata.msgpack"] = members["metadata1/metadata.msgpack"][:-20]

    path = rewrite(written(), tmp_path / "cut.zip", cut)
    assert read_files(path) == {"a": b"a", "b": b"b", "c": b"c"}
    assert warnings(path) == {"damaged-index": 1, "no-record": 1}
    assert "damaged at record 3" in fsmount("bodyfile", path, status=1).err


def test_a_flipped_bit_in_a_time_is_not_passed_over(volume, written):
    volume.file("a", b"1")
    path = written()
    flip_in_member(path, "metadata.msgpack", volume.table().index(b"mtime") + 9)
    assert "does not match its CRC-32" in fsmount("bodyfile", path, status=1).err
