import hashlib
import os

import pytest

from tests.support.aff4 import VOLUME, Aff4Writer, literal
from tests.support.commands import fsmount, refusal, warnings, xattrs
from tests.support.library import entries, read_files
from tests.support.samples import WRITTEN_BY_OTHERS


def test_times_hashes_and_empty_folders(mount):
    point = mount(WRITTEN_BY_OTHERS / "pyaff4-logical-names.aff4")
    plain = point / "tree/plain.txt"
    assert plain.stat().st_mtime_ns == 1_500_000_000_250_000_000
    assert xattrs(plain)["user.fsmount.md5"].decode() == hashlib.md5(plain.read_bytes()).hexdigest()
    assert os.listdir(point / "tree/emptydir") == []


@pytest.mark.parametrize(
    ("name", "path"),
    [
        ("./a/b", "a/b"),
        ("/a/b", "a/b"),
        ("C:\\Users\\x.txt", "C:/Users/x.txt"),
        ("C:\\Users/x.txt", "C:/Users/x.txt"),
        ("\\\\server\\share\\x", "server/share/x"),
        ("\\\\?\\D:\\x", "D:/x"),
        ("a/back\\slash", "a/back\\slash"),
        ("../../etc/passwd", ".. (2)/.. (2)/etc/passwd"),
        ("caf\udce9", "caf\udce9"),
    ],
)
def test_original_names(tmp_path, name, path):
    writer = Aff4Writer(minor=1)
    writer.file(name, b"content")
    assert read_files(writer.write(tmp_path / "x")) == {path: b"content"}


@pytest.mark.parametrize(
    ("text", "nanoseconds", "doubts"),
    [
        ('"2017-07-14T02:40:00Z"^^xsd:dateTime', 1_500_000_000 * 10**9, {}),
        ('"2017-07-14T12:40:00.000001+10:00"^^xsd:datetime', 1_500_000_000_000_001_000, {}),
        ('"2017-07-13T23:10:00.5-03:30"^^xsd:string', 1_500_000_000_500_000_000, {}),
        ('"1969-12-31T23:59:58.5Z"', -1_500_000_000, {}),
        ('"2017-07-14T02:40:00"', 1_500_000_000 * 10**9, {"time-ambiguous": 1}),
        ('"yesterday"', 0, {"odd-field": 1}),
    ],
)
def test_times(tmp_path, text, nanoseconds, doubts):
    writer = Aff4Writer(minor=1)
    writer.file("a", b"", f"aff4:recordChanged {text}")
    entry = entries(writer.write(tmp_path / "x"))["/a"]
    assert (entry.atime_ns, entry.mtime_ns, entry.ctime_ns) == (0, 0, nanoseconds)
    assert warnings(tmp_path / "x") == doubts


def test_a_file_whose_member_is_gone_is_still_listed(tmp_path):
    writer = Aff4Writer(minor=1)
    writer.file("kept", b"1")
    del writer.members[writer.name(writer.file("gone", b"12345", "aff4:size 5"))]
    source = writer.write(tmp_path / "x")
    assert (entries(source)["/gone"].size, warnings(source)) == (5, {"missing-data": 1})
    assert fsmount("cat", source, "gone", status=1).stdout == b""


def test_bevies_named_after_the_original_file(tmp_path, data):
    """As Magnet AXIOM is reported to write them."""
    writer, uri = Aff4Writer(minor=1, tool="AXIOMProcess"), "aff4://4444"
    writer.stream(data, uri)
    writer.say(uri, "a aff4:FileImage", "aff4:originalFileName " + literal("dir\\a b"))
    writer.members = {n.replace(f"{uri}/", "dir\\a%20b\\"): d for n, d in writer.members.items()}
    assert read_files(writer.write(tmp_path / "x")) == {"dir/a b": data}


def test_turtle_that_does_not_parse(tmp_path):
    writer = Aff4Writer()
    writer.say(VOLUME, "not turtle")
    assert "information.turtle does not parse" in refusal("info", writer.write(tmp_path / "x"))


def test_turtle_cannot_make_us_open_anything(tmp_path):
    # Whoever opened this for reading and waited would never return.
    os.mkfifo(trap := tmp_path / "trap")
    writer = Aff4Writer(minor=1)
    writer.statements.append(f"@base <file://{tmp_path}/> .\n@prefix x: <file://{trap}> .\n")
    writer.say(VOLUME, "<http://www.w3.org/2002/07/owl#imports> <trap>", "aff4:imports x:")
    (tmp_path / "secret").write_bytes(b"the examiner's own")
    stream = f"aff4:dataStream <file://{tmp_path}/secret>"
    writer.say(f"{VOLUME}/a", "a aff4:FileImage", "aff4:size 18", stream)
    done = fsmount("cat", writer.write(tmp_path / "x"), "a", status=1, timeout=60)
    assert done.stdout == b""
