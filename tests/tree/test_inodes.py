import pytest

from tests.support.commands import body_lines, files_under, fsmount, xattrs
from tests.support.disks import tool

CONTENT = {"a": b"AAAA", "b": b"BBBB", "link": b"AAAA", "lone": b"AAAA", "other/a": b"AAAA"}


@pytest.fixture
def colliding(writer, written):
    first, second = writer.volume("/"), writer.volume("/other")
    for name in ("a", "b", "link"):
        first.file(name, CONTENT[name], inode=5, links=2)
    first.file("lone", b"AAAA", inode=5, links=1)
    second.file("a", b"AAAA", inode=5, links=2)
    for name in ("one", "one/two"):
        first.folder(name, inode=2)
    return written()


def test_only_true_hard_links_share_a_number(mount, colliding):
    first, second = mount(colliding), mount(colliding)
    numbers = {name: (first / name).stat().st_ino for name in CONTENT}
    assert numbers["a"] == numbers["link"] == 5
    assert len(set(numbers.values())) == 4
    assert numbers == {name: (second / name).stat().st_ino for name in reversed(CONTENT)}
    assert xattrs(first / "b")["user.fsmount.inode"] == b"5"
    assert body_lines(fsmount("bodyfile", first).out)["/b"][2] == "5"


@pytest.mark.parametrize(
    "command", ['cp -a "$1"/. "$2"', 'tar -C "$1" -c . | tar -C "$2" -x', 'rsync -aHX "$1"/ "$2"']
)
def test_a_copy_gives_each_file_its_own_content(mount, colliding, tmp_path, command):
    copy = tmp_path / "copy"
    copy.mkdir()
    tool("bash", "-o", "pipefail", "-c", command, "-", mount(colliding), copy)
    assert files_under(copy) == CONTENT
    assert (copy / "a").samefile(copy / "link")
    assert (copy / "one/two").is_dir()


def test_inode_0_does_not_hide_an_entry(mount, volume, written):
    volume.file("a", b"1", inode=0)
    volume.file("b", b"2", inode=2**64 - 1)
    point = mount(written())
    assert tool("ls", point).split() == [b"a", b"b"]
    assert (point / "b").stat().st_ino == 2**64 - 1
