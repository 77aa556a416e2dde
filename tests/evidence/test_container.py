import shutil

import pytest

import fsmount
from tests.support.library import read_files
from tests.support.samples import WRITTEN_BY_OTHERS


@pytest.mark.parametrize("name", ["pyaff4-logical-names.aff4", "caff4-logical.aff4"])
def test_a_file_opened_while_the_medium_fails_reads_afterwards(medium, tmp_path, name):
    expected = read_files(shutil.copy(WRITTEN_BY_OTHERS / name, tmp_path))
    with fsmount.open(medium.path / name) as evidence:
        with medium.failing():
            files = {path: evidence.open(path) for path in expected}
        assert {path: file.read() for path, file in files.items()} == expected
