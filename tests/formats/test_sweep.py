import stat

import pytest

from tests.support.library import read_files
from tests.support.sweep import WRITERS, sweep


@pytest.mark.parametrize("kind", WRITERS)
def test_whatever_verify_passes_after_a_flipped_bit_reads_back_right(tmp_path, kind):
    verdicts, wrong = sweep(kind, 400, tmp_path)
    assert wrong == []
    assert verdicts["failed"] > verdicts["passed"] > 0


@pytest.mark.parametrize("kind", [stat.S_IFSOCK, stat.S_IFIFO, stat.S_IFCHR, stat.S_IFLNK])
def test_a_flipped_type_does_not_hide_a_members_content(volume, written, kind):
    volume.member("a", b"x" * 5000, mode=kind | 0o640)
    assert read_files(written()) == {"a": b"x" * 5000}
