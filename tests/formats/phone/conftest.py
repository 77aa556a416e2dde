import pytest


@pytest.fixture
def path(tmp_path):
    return tmp_path / "00008030_files_full.zip"
