"""A medium that fails for a while costs one walk its entries, and no later one."""

import io
from contextlib import closing

import pytest

from fsmount.cli import opening, targets
from fsmount.cli.main import fsmount as command
from fsmount.errors import DamageError, SourceError
from fsmount.mount.feed import Feed, receive
from fsmount.opening import open_container
from fsmount.options import Options
from fsmount.reports.timeline import Scope, only_rows, timeline
from tests.support import aff4, disks
from tests.support.commands import fsmount
from tests.support.medium import unreliable
from tests.support.tables import listed, manifest


@pytest.fixture
def container(phone):
    """Its /bin fails the first time that it is read."""
    with closing(open_container([str(phone)], Options())) as container:
        tree, failures = container.tree, [SourceError("the cable is out")]
        folder = tree.lookup(b"bin")
        children = dict(tree.children(folder))

        def fill(_):
            if failures:
                raise failures.pop()
            tree.folders[folder] = children

        tree.read_later(folder, fill)
        yield container


def test_an_incomplete_timeline_is_not_for_keeping(container):
    with pytest.raises(DamageError):
        list(only_rows(timeline(container, Scope())))
    assert b"/bin/su" in [row.path for row in only_rows(timeline(container, Scope()))]


@pytest.mark.parametrize("words", [["bodyfile"], ["timeline"], ["ls", "-R"], ["extract", "--to=x"]])
def test_commands_name_the_folder_and_go_on(container, monkeypatch, capfd, tmp_path, words):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(container, "close", lambda: None)
    for module in (opening, targets):
        monkeypatch.setattr(module, "open_evidence", lambda *_: container)
    for status in (1, 0):
        paths = ["bin", "dev"] * (words[0] == "extract")
        assert command.main([*words, "phone", *paths], standalone_mode=False) == status
        out, err = capfd.readouterr()
        shown = str(manifest(tmp_path / "x")) if paths else out
        assert ("/bin may lack entries: the cable is out" in err) == bool(status)
        assert ("/bin/su" in shown, "/dev/tty" in shown) == (not status, True)
        assert ("failed: it may lack entries" in shown) == bool(status and paths)


def test_the_feed_carries_recorded_fields(container):
    node = container.tree.lookup(b"dev")
    container.tree.set_notes(node, {b"a": b"1"}, {b"junction": b"C:/Users"})
    feed = Feed(container, Scope(node))
    first = next(receive(io.BytesIO(b"".join(iter(lambda: feed.read(4096), b"")))))
    assert (first.xattrs, first.fields) == ({b"a": b"1"}, {b"junction": b"C:/Users"})


def test_what_stands_in_for_unreadable_bytes_is_not_hashed_as_a_file(tmp_path):
    writer = aff4.Aff4Writer(minor=1)
    unreadable = aff4.SCHEMA + "UnreadableData"
    facts = ("a aff4:FileImage, aff4:Image", 'aff4:originalFileName "/bad"')
    writer.map([(0, 512, 0, unreadable)], 512, f"{writer.volume}//bad", *facts)
    assert (
        listed(writer.write(tmp_path / "a.aff4"), "--hash", "md5", status=1)["/bad"]["md5"] is None
    )


def test_a_live_mount_recovers_with_its_medium(mount, sample_files, tmp_path):
    (tmp_path / "real").mkdir()
    raw = disks.ext(tmp_path / "real/disk.raw", sample_files)
    with unreliable(raw.parent, tmp_path / "medium") as medium:
        # Confined, so that no search for links reads the folders beforehand.
        point = mount(medium.path / raw.name, "-o", "browse,symlinks=confined")
        with medium.failing():
            assert "may lack entries" in fsmount("timeline", point, status=1).err
            with pytest.raises(OSError, match="Input/output"):
                (point / ".fsmount/bodyfile").read_bytes()
        assert fsmount("timeline", point).stdout == fsmount("timeline", raw).stdout
        assert (point / ".fsmount/bodyfile").read_bytes() == fsmount("bodyfile", raw).stdout
