import os

from tests.support.commands import fsmount

LINKS = {
    "var": "private/var",
    "private/var/absolute": "/etc/passwd",
    "private/var/climbs": "../../../../../etc/passwd",
    "private/var/plain": "../../etc/passwd",
    "private/var/root": "/",
    "private/var/through": "root/../../etc/passwd",
    "back": "var/../../etc/passwd",
}


def test_confined_links_lead_where_they_did_on_the_device(mount, volume, written):
    volume.file("etc/passwd", b"the phone's")
    for key, target in LINKS.items():
        volume.link(key, target)
    point = mount(written(), "-o", "symlinks=confined")
    for key in LINKS:
        assert (point / key).resolve().is_relative_to(point)
        assert (point / key).lstat().st_size == len(os.readlink(point / key))
        if LINKS[key].endswith("passwd"):
            assert (point / key).read_bytes() == b"the phone's"
    assert os.readlink(point / "private/var/plain") == "../../etc/passwd"
    assert "/absolute -> /etc/passwd|" in fsmount("bodyfile", point).out


def test_by_default_links_read_as_stored(mount, volume, written):
    for key, target in LINKS.items():
        volume.link(key, target)
    point = mount(written())
    assert {key: os.readlink(point / key) for key in LINKS} == LINKS
