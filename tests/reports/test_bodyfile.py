import csv
import hashlib
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fsmount.reports.bodyfile import EXTENDED, MACTIME, escape
from tests.support import aff
from tests.support.commands import body_lines, fsmount, refusal
from tests.support.disks import tool
from tests.support.zips import ZipWriter


def test_a_line_to_the_letter(phone):
    lines = fsmount("bodyfile", phone).out.splitlines()
    times = "1600000001.111111111|1600000002.222222222|1600000003.333333333|1500000004.000000004"
    assert lines[0] == "# extended bodyfile 3 format"
    assert f"0|/private/var/mobile/sms.db|4242|-rw-------|501|20|9000|{times}" in lines
    assert f"0|/bin/su|77|-rwxr-xr-x|0|0|6|{times}" in lines
    names = [line[2:].rsplit("|", 9)[0] for line in lines[1:]]
    assert names[:4] == ["/", "/bin", "/bin/su", "/dev"]
    assert names[-1] == "/var -> private/var"
    assert r"/private/var/mobile/a\|b 100%41\:c.txt" in names


@pytest.mark.parametrize(("dialect", "name"), [("extended", ""), ("mactime", ".mactime")])
def test_the_same_from_the_archive_the_mount_and_the_control_file(
    mount, phone, tmp_path, dialect, name
):
    point, expected = mount(phone), fsmount("bodyfile", "--dialect", dialect, phone).stdout
    assert fsmount("bodyfile", "--dialect", dialect, point).stdout == expected
    tool("cp", point / f".fsmount/bodyfile{name}", tmp_path / "copy")
    assert (tmp_path / "copy").read_bytes() == expected
    assert tool("cat", point / f".fsmount/bodyfile{name}") == expected
    fsmount("bodyfile", "--dialect", dialect, point, "--output", tmp_path / "out")
    assert (tmp_path / "out").read_bytes() == expected


def test_a_folder_within_a_mount(mount, phone):
    lines = body_lines(fsmount("bodyfile", "--prefix", "C:", mount(phone) / "bin").out)
    assert list(lines) == ["C:/bin", "C:/bin/su"]


def test_mactime_keeps_every_entry(mount, volume, written):
    names = ["a|b", "100%", "%41", "%7C", "%0A", "c:d", "é", 'q"uote']
    for name in names:
        volume.file(name, b"1")
    volume.file("new\nline", b"1")
    volume.file("ownerless", b"1", uid=None, gid=None, inode=None)
    volume.file("ancient", b"1", atime=-5, mtime=-5, ctime=-5, btime=-5)
    body = mount(written()) / ".fsmount/bodyfile.mactime"
    rows = csv.DictReader(tool("mactime", "-d", "-y", "-b", body).decode().splitlines())
    expected = {f"/{name}" for name in [*names, r"new\x0aline", "ownerless", "ancient"]}
    assert {row["File Name"] for row in rows} == expected
    assert "mactime would silently drop 3 of these" in fsmount("bodyfile", written()).err


def test_md5_marks_what_it_could_not_hash_and_goes_on(mount, tmp_path):
    with ZipWriter(tmp_path / "a.zip") as archive:
        archive.add("version", b"CLBX-0.3.1")
        archive.add("filesystem/bad", b"short", size=99)
        archive.add("filesystem/good", b"whole")
    for target in (tmp_path / "a.zip", mount(tmp_path / "a.zip", "-o", "damaged=zeros")):
        done = fsmount("bodyfile", "--md5", target, status=1)
        assert {name: fields[0] for name, fields in body_lines(done.out).items()} == {
            "/": "0" * 32,
            "/bad": "0" * 32,
            "/good": hashlib.md5(b"whole").hexdigest(),
        }
        assert "/bad cannot be read: bytes 5-98" in done.err


def test_the_output_may_not_be_the_evidence(volume, written):
    volume.file("a", b"1")
    assert "part of the evidence" in refusal("bodyfile", written(), "--output", written(), status=2)


def test_nor_any_other_evidence(phone, tmp_path, data):
    neighbour = aff.write_aff(tmp_path / "disk.aff", data)
    assert "looks like evidence" in refusal("bodyfile", phone, "--output", neighbour, status=2)
    for _ in range(2):
        fsmount("bodyfile", phone, "--output", tmp_path / "body")


def unescape(text):
    def character(match):
        digits = match[1] or match[2]
        return chr(int(digits, 16)) if digits else match[3]

    return re.sub(r"\\x(..)|\\U(.{8})|\\(.)", character, text)


NAMES = st.lists(
    st.binary(max_size=3)
    | st.characters().map(lambda c: c.encode("utf-8", "surrogatepass"))
    | st.sampled_from([b"|", b"\\", b"%", b"%7C", b":", b"\n", b"\\x0a", b"\xc2\x85"])
).map(b"".join)


@given(NAMES)
def test_any_name_survives_the_escaping(name):
    extended, for_mactime = escape(name, EXTENDED), escape(name, MACTIME)
    decoded = re.sub("%(..)", lambda match: chr(int(match[1], 16)), for_mactime)
    for text in (extended, decoded):
        assert unescape(text).encode("utf-8", "surrogateescape") == name
        assert len(f"<{text}>".encode().decode().splitlines()) == 1
    assert "|" not in for_mactime + re.sub(r"\\.", "", extended)
