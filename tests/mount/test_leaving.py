import logging
from contextlib import closing

import pytest

from fsmount.mount.leaving import LinkWatch
from fsmount.opening import open_container
from fsmount.options import Options
from tests.support.commands import fsmount, warnings


@pytest.mark.parametrize(
    ("target", "option", "count"),
    [
        ("/etc", "ro", 1),
        ("../../etc", "ro", 1),
        ("../etc", "ro", 0),
        ("/etc", "symlinks=confined", 0),
    ],
)
def test_one_warning_when_mounting(volume, written, point, target, option, count):
    for name in ("a/b", "a/c"):
        volume.link(name, target)
    assert fsmount("mount", written(), point, "-o", option).err.count("symlinks=confined") == count
    assert "link-leaves" not in warnings(point)


def test_a_link_beyond_the_search_is_told_of_when_it_is_read(volume, written, monkeypatch, caplog):
    volume.link("a/b", "/etc")
    monkeypatch.setattr("fsmount.mount.leaving._EFFORT", 1)
    monkeypatch.setattr(logging.getLogger("fsmount"), "disabled", False)
    with closing(open_container([str(written())], Options())) as container:
        watch = LinkWatch(container)
        watch.search()
        assert caplog.text == ""
        for _ in range(2):
            watch.saw(container.tree.lookup(b"a/b"), b"/etc")
    assert caplog.text.count("/a/b -> /etc lead out of the mount") == 1
