import os

import pytest

from tests.support.commands import body_lines, files_under
from tests.support.disks import MTIME, tool
from tests.support.filesystems import browsed, ufs


@pytest.mark.parametrize("order", ["le", "be"])
@pytest.mark.parametrize("version", [1, 2])
def test_it_holds_what_went_into_it(tmp_path, folder, version, order):
    links = {"short": "hello.txt", "long": "x" * 200}
    for name, target in links.items():
        (folder / name).symlink_to(target)
    os.chmod(folder / "hello.txt", 0o4751)
    found = browsed(ufs(tmp_path / "disk", folder, f"version={version}", order))
    assert found[1:] == (files_under(folder) | links, "")
    hello = found.entries["hello.txt"]
    assert (hello.mode, hello.mtime_ns, hello.uid) == (0o104751, MTIME * 10**9, os.getuid())


def test_inodes_and_sizes_are_those_of_fls(tmp_path, sample_files):
    raw = ufs(tmp_path / "disk", sample_files)
    theirs = body_lines(tool("fls", "-r", "-u", "-m", "/", raw).decode())
    ours = {f"/{n}": (str(e.inode), str(e.size)) for n, e in browsed(raw).entries.items() if n}
    assert ours == {name: (f[2], f[6]) for name, f in theirs.items() if "$Orphan" not in name}
