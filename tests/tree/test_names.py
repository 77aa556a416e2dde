import os

from hypothesis import given
from hypothesis import strategies as st

from fsmount.tree.names import fit
from tests.support.clbx import ClbxWriter
from tests.support.commands import files_under, warnings, xattrs
from tests.support.library import read_files


def stored_paths(point):
    """Each file's content, by the path that the evidence gives it."""
    return {
        xattrs(point / name).get("user.fsmount.path", os.fsencode(name)): data
        for name, data in files_under(point).items()
    }


def test_names_that_cannot_exist_get_stable_stand_ins(mount, volume, written):
    keys = [b"../escape", b"a/../b", b"nul\0", b"x" * 300 + b".txt", b"x" * 301 + b".txt"]
    keys += ["é".encode() * 200, b".fsmount/info.json"]
    for key in keys:
        volume.file(key, key)
    archive = written()
    first, second = mount(archive), mount(archive)
    assert stored_paths(first) == {key: key for key in keys}
    assert files_under(first) == files_under(second)
    assert (first / ".fsmount (2)/info.json").read_bytes() == b".fsmount/info.json"
    assert warnings(archive)["renamed"] == len(keys)


def test_names_are_bytes(mount, volume, written):
    keys = [b"latin\xe9", "\u00e9".encode(), "e\u0301".encode(), b"A", b"a", b"new\nline", b"a\\b"]
    for key in keys:
        volume.file(key, key)
    assert {os.fsencode(n): d for n, d in files_under(mount(written())).items()} == {
        key: key for key in keys
    }
    assert warnings(written()) == {}


def test_a_file_and_a_folder_of_one_name(mount, volume, written):
    volume.file("x", b"file")
    volume.file("x/inner", b"inner")
    volume.file("y/inner", b"first")
    volume.file("y", b"later")
    point = mount(written())
    assert sorted(files_under(point)) == ["x", "x (2)/inner", "y (2)", "y/inner"]
    assert stored_paths(point)[b"x/inner"] == b"inner"


@given(st.binary(min_size=1, max_size=600), st.sampled_from([b"", b" (2)"]))
def test_any_name_can_be_made_legal(name, suffix):
    legal = fit(name, suffix)
    assert 0 < len(legal) <= 255
    assert not set(legal) & set(b"/\0")


SEGMENTS = st.sampled_from([b"a", b"a (2)", b"..", b".", b"", b"\0", b".fsmount", b"\xc3\xa9"])


@given(st.lists(st.lists(SEGMENTS, min_size=1, max_size=3).map(b"/".join), max_size=8), st.data())
def test_no_file_is_ever_dropped(tmp_path, keys, data):
    writer = ClbxWriter()
    volumes = [writer.volume("/"), writer.volume("/a")]
    for number, key in enumerate(keys):
        volume = data.draw(st.sampled_from(volumes))
        data.draw(st.sampled_from([volume.file, volume.member]))(key, b"%d" % number)
    found = read_files(writer.write(tmp_path / "a.zip"))
    assert sorted(map(int, found.values())) == list(range(len(keys)))
