from tests.support.commands import warnings, xattrs


def test_a_device_cannot_forge_one_of_ours(mount, volume, written):
    volume.file("a", b"1", xattr={"fsmount.state": b"forged", "n" * 300: b"long", "empty": b""})
    found = xattrs(mount(written()) / "a")
    assert found["user.fsmount.state"] == b"present"
    assert found["user.fsmount.xattr.fsmount.state"] == b"forged"
    assert found["user.empty"] == b""
    assert b"long" in found.values()
    assert warnings(written()) == {"renamed": 2}


def test_what_linux_cannot_show_is_warned_of(mount, volume, written):
    volume.file("a", b"1", xattr={"huge": bytes(70_000), "small": b"1"})
    volume.link("b", "a", xattr={"on.a.link": b"1"})
    assert xattrs(mount(written()) / "a")["user.small"] == b"1"
    assert warnings(written()) == {"xattr-not-shown": 2}
