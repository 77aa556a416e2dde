"""Records and members that do not pair up one to one."""

import os

from tests.support.clbx import MTIME, ZIP_TIME
from tests.support.commands import body_lines, files_under, fsmount, warnings, xattrs
from tests.support.library import entries, read_files


def twice(name):
    return name.encode().decode("latin-1")


def test_member_names_encoded_twice(volume, written):
    volume.record("é", mode=0o40755)
    volume.member(twice("é/"))
    # The second key is spelt like the first one's member.
    for key in ("é/日本.txt", "é/ü", twice("é/ü").replace(twice("é"), "é")):
        volume.record(key, size=len(key.encode()))
        volume.member(twice(key), key.encode())
    found = read_files(written())
    assert len(found) == 3
    assert all(data == name.encode() for name, data in found.items())
    assert warnings(written()) == {"double-encoded": 4}


def test_a_size_that_differs_from_the_record(mount, volume, written):
    volume.file("grown", b"12345", size=2)
    volume.file("shrunk", b"1", size=9)
    point = mount(written())
    assert files_under(point) == {"grown": b"12345", "shrunk": b"1"}
    assert (point / "grown").stat().st_size == 5
    assert xattrs(point / "grown")["user.fsmount.size"] == b"2"
    assert body_lines(fsmount("bodyfile", point).out)["/shrunk"][6] == "9"
    assert warnings(written()) == {"size-differs": 2}


def test_a_member_with_no_record_has_only_what_the_zip_knows(mount, volume, written):
    volume.member("folder/stray", b"found")
    path = mount(written()) / "folder/stray"
    status = path.stat()
    assert (status.st_mode, status.st_uid, status.st_gid) == (0o100640, 77, 88)
    assert (status.st_atime, status.st_mtime, status.st_ctime) == (ZIP_TIME, 0, 0)
    assert (path.read_bytes(), xattrs(path)) == (b"found", {"user.fsmount.state": b"no-record"})
    assert path.parent.stat().st_mtime == 0
    assert warnings(written()) == {"no-record": 1, "folder-supplied": 1}


def test_a_repeated_member(mount, volume, written):
    volume.file("a.db", b"first")
    volume.member("a.db", b"second")
    volume.file("a.db (2)", b"a real name")
    point = mount(written())
    assert files_under(point) == {
        "a.db": b"first",
        "a.db (2)": b"a real name",
        "a.db (3)": b"second",
    }
    assert xattrs(point / "a.db (3)")["user.fsmount.path"] == b"a.db"


def test_a_repeated_record_pairs_with_the_repeated_member(volume, written):
    volume.file("a", b"first", uid=1)
    volume.file("a", b"second", uid=2)
    assert read_files(written()) == {"a": b"first", "a (2)": b"second"}
    assert entries(written())["/a (2)"].uid == 2


def test_the_volume_mounted_deeper_keeps_the_name(mount, writer, written):
    system, data = writer.volume("/"), writer.volume("/private/var")
    for key in ("private", "private/var", "private/var/db"):
        system.folder(key, uid=0)
    system.file("private/var/db/zone", b"system")
    system.file("private/var/db/only", b"system only")
    data.folder("db", uid=9)
    data.file("db/zone", b"data")
    folder = mount(written()) / "private/var/db"
    assert files_under(folder) == {"zone": b"data", "zone (2)": b"system", "only": b"system only"}
    assert folder.stat().st_uid == 9
    assert xattrs(folder / "zone (2)")["user.fsmount.path"] == b"private/var/db/zone"
    assert warnings(written()) == {"renamed": 1, "folder-merged": 1}


def test_a_symlink_whose_target_was_not_acquired(mount, volume, written):
    volume.record("link", mode=0o120755, size=4)
    point = mount(written())
    assert os.lstat(point / "link").st_mtime_ns == MTIME
    assert body_lines(fsmount("bodyfile", point).out)["/link"][3] == "lrwxr-xr-x"
