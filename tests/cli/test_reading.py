import pytest

from tests.support.commands import fsmount, info, refusal


def test_cat_a_file_or_a_member_of_the_archive(phone):
    assert fsmount("cat", phone, "/private/var/mobile/café.txt").stdout == b"accents"
    assert fsmount("cat", phone, ".fsmount/container/version").stdout == b"CLBX-0.3.1\n"


@pytest.mark.parametrize(
    ("path", "status", "answer"),
    [
        ([], 2, "Give the PATH of one"),
        (["absent"], 3, "has no absent"),
        (["bin"], 2, "is a folder"),
        (["var"], 2, "is a symlink to private/var"),
        (["private/var/mobile/locked.db"], 1, "was not acquired"),
    ],
)
def test_what_cat_cannot_write(phone, path, status, answer):
    done = fsmount("cat", phone, *path, status=status)
    assert (done.stdout, answer in done.err.splitlines()[-1]) == (b"", True)


def test_info_of_a_live_mount_is_that_of_its_source(mount, phone):
    point = mount(phone)
    assert info(point) == info(point / "bin") == info(phone)
    assert (point / ".fsmount/info.json").read_bytes() == fsmount("info", "--json", phone).stdout
    assert f"Give its source, {phone}" in refusal("verify", point, status=2)
    assert info(phone)["entries"] == {"files": 12, "folders": 5}


def test_a_clbx_has_no_further_parts(phone, disk):
    assert "no further parts" in refusal("verify", phone, disk, status=2)


def test_cat_follows_links_inside_the_evidence_only(volume, written):
    volume.file("private/etc/passwd", b"the phone's")
    volume.link("etc", "/private/etc")
    volume.link("climb", "../../../../../../etc/passwd")
    volume.link("host", "/proc/version")
    volume.link("loop", "loop")
    for path in ("/etc/passwd", "climb"):
        assert fsmount("cat", written(), path).stdout == b"the phone's"
    for path in ("host", "loop"):
        done = fsmount("cat", written(), path, status=3)
        assert (done.stdout, "leads to nothing in the evidence" in done.err) == (b"", True)


def test_every_reading_command_ends_with_1_on_salvaged_evidence(mount, phone, tmp_path):
    data, cut = phone.read_bytes(), tmp_path / "cut.zip"
    cut.write_bytes(data[: data.index(b"PK\1\2")])
    writing = [["cat", "bin/su"], ["extract", "bin", "--to", tmp_path / "out"]]
    for words in [["info"], ["ls"], ["timeline"], ["bodyfile"], ["records"], ["verify"], *writing]:
        done = fsmount(words[0], cut, *words[1:], "-o", "salvage", status=1)
        assert "salvaged" in done.out + done.err
    assert (tmp_path / "out/bin/su").read_bytes() == b"setuid"
    point = mount(cut, "-o", "salvage")
    for command in ("info", "ls"):
        fsmount(command, point, status=1)


@pytest.mark.parametrize("command", ["info", "bodyfile"])
def test_options_that_a_live_mount_lacks_are_named(mount, phone, command):
    point = mount(phone, "-o", "salvage")
    assert "mounted without" not in fsmount(command, point, "-o", "salvage").err
    assert "mounted without damaged=zeros" in fsmount(command, point, "-o", "damaged=zeros").err


def test_an_index_is_not_kept_inside_the_evidence(phone):
    assert "part of the evidence" in refusal("info", phone, "-o", f"index={phone}", status=2)
