import shutil

import pytest


@pytest.fixture
def folder(sample_files, tmp_path):
    """The sample files, to add to."""
    return shutil.copytree(sample_files, tmp_path / "files")
