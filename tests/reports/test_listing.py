import hashlib
import os
import re

import pytest

from tests.support import disks, zips
from tests.support.commands import FSMOUNT, body_lines, files_under, fsmount, refusal
from tests.support.tables import csv_rows, listed
from tests.support.terminal import on_terminal

MOBILE = "/private/var/mobile"


def test_a_row_has_every_column(phone):
    sms = b"messages " * 1000
    rows = listed(phone, "/var/mobile", "--hash", "SHA-256, md5")
    assert list(rows[f"{MOBILE}/sms.db"].items()) == [
        ("path", f"{MOBILE}/sms.db"),
        ("type", "file"),
        ("size", 9000),
        ("inode", 4242),
        ("mode", "0600"),
        ("uid", 501),
        ("gid", 20),
        ("atime", "2020-09-13T12:26:41.111111111Z"),
        ("mtime", "2020-09-13T12:26:42.222222222Z"),
        ("ctime", "2020-09-13T12:26:43.333333333Z"),
        ("btime", "2017-07-14T02:40:04.000000004Z"),
        ("state", "present"),
        ("link", None),
        ("sha256", hashlib.sha256(sms).hexdigest()),
        ("md5", hashlib.md5(sms).hexdigest()),
    ]
    locked, link = rows[f"{MOBILE}/locked.db"], rows[f"{MOBILE}/localtime"]
    assert (locked["state"], locked["size"], locked["md5"]) == ("metadata-only", 12345, None)
    assert (link["type"], link["link"], link["md5"]) == ("symlink", "/var/db/timezone", None)


def test_csv_has_what_json_has(phone):
    as_text = [
        {name: "" if value is None else str(value) for name, value in row.items()}
        for row in listed(phone, "-R").values()
    ]
    assert csv_rows(fsmount("ls", phone, "-R", "--format", "csv").stdout) == as_text
    assert len(as_text) == 17
    assert {row["type"] for row in as_text} > {"dir", "char", "block", "fifo", "socket"}


def test_text(phone):
    assert fsmount("ls", phone).out == "/bin\n/dev\n/private\n/var\n"
    assert fsmount("ls", phone, "bin/su", "-l", "--hash", "md5").out.split() == [
        *(hashlib.md5(b"setuid").hexdigest(), "-rwsr-xr-x", "0", "0", "6"),
        *("2020-09-13T12:26:42Z", "/bin/su"),
    ]
    assert fsmount("ls", phone, "-l").out.endswith(" /var -> private/var\n")
    assert "/.fsmount/container/version\n" in fsmount("ls", phone, ".fsmount/container").out


def test_inside_a_disk(fat_disk, sample_files):
    assert list(listed(fat_disk)) == ["/fat.aff.raw", "/p1", "/p1.raw"]
    rows = listed(fat_disk, "-R", "--hash", "sha1")
    assert set(rows) == {name.rstrip("/") for name in body_lines(fsmount("bodyfile", fat_disk).out)}
    for name, data in files_under(sample_files).items():
        if not name.endswith("noise.bin"):
            assert rows[f"/p1/{name}"]["sha1"] == hashlib.sha1(data).hexdigest()
    hello = rows["/p1/hello.txt"]
    assert (hello["uid"], hello["ctime"]) == (None, None)
    assert re.fullmatch(r"2017-07-14T02:40:00(\.00)?Z", hello["mtime"])
    [gone] = listed(fat_disk, "p1/Docs/deep/er", "--deleted", "--hash", "md5").values()
    assert (gone["state"], gone["size"], gone["md5"]) == ("deleted", 300_000, None)


def test_a_live_mount_lists_as_its_source(mount, phone):
    point = mount(phone)
    for words in (["-R", "--hash", "md5,sha1"], ["/var/mobile/a|b 100%41:c.txt"], ["var"]):
        assert listed(point, *words) == listed(phone, *words) != {}
    assert list(listed(point / "private", "var")) == [MOBILE]
    assert "has no bin/absent" in refusal("ls", point, "bin/absent")
    message = refusal("bodyfile", point / "bin/su")
    assert f"give its folder, {point}/bin, or the mount's source, {phone}" in message


def test_a_file_that_cannot_be_hashed_is_still_listed(tmp_path):
    with zips.ZipWriter(tmp_path / "a.zip") as archive:
        archive.add("version", b"CLBX-0.3.1")
        archive.add("filesystem/bad", b"short", size=99)
    assert listed(tmp_path / "a.zip", "--hash", "md5", status=1)["/bad"]["md5"] is None


@pytest.mark.parametrize(
    ("words", "status", "answer"),
    [(["absent", "--format", "csv"], 3, "has no absent"), (["--hash", "crc"], 2, "not one of")],
)
def test_refusals_write_nothing(phone, words, status, answer):
    done = fsmount("ls", phone, *words, status=status)
    assert (done.stdout, answer in done.err) == (b"", True)


@pytest.mark.parametrize("words", [["ls", "-l"], ["ls", "--format", "csv"], ["timeline"]])
def test_names_cannot_drive_a_terminal_or_forge_a_line(volume, written, words):
    volume.link("\x1b]0;title\x07\x9b2J\u202e\nforged", "\x1b]0;\nforged")
    _, shown = on_terminal(FSMOUNT, words[0], written(), *words[1:])
    assert r"\x1b]0" in shown
    assert not re.search("\x1b]|[\x07\x9b\u202e\ufeff]|\nforged", shown)


def test_data_streams_are_where_a_mount_shows_them(root, tmp_path):
    with disks.ntfs(tmp_path / "ntfs.raw") as point:
        (point / "a").write_bytes(b"1")
        for path in (point, point / "a"):
            os.setxattr(path, "user.hidden", b"stream")
    rows = listed(tmp_path / "ntfs.raw", "p1", "--hash", "md5")
    assert {path: row["md5"] for path, row in rows.items() if "hidden" in path} == dict.fromkeys(
        ["/p1/:hidden", "/p1/a:hidden"], hashlib.md5(b"stream").hexdigest()
    )
    assert rows.keys() < listed(tmp_path / "ntfs.raw", "-R").keys()
