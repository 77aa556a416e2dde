import sys

from tests.support.commands import PROJECT
from tests.support.disks import tool


def test_the_demo_shows_each_sample_and_leaves_nothing(fuse, tmp_path):
    shown = tool(
        PROJECT / "scripts/demo", env={"TMPDIR": str(tmp_path), "FSMOUNT_VENV": sys.prefix}
    )
    assert shown.count(b"DOS Partition Table") == shown.count(b"|/p1/hello.txt|") == 2
    assert b"0|/bin/su|77|" in shown
    assert shown.count(b"datetime,timestamp_desc,message") == 3
    for text in (b"Z  /p1/Docs/deep\n", b"sha256,result", b"expected MD5", b"PASSED", b"FAILED"):
        assert text in shown
    assert list(tmp_path.iterdir()) == []
