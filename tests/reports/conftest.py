import pytest

from tests.support import disks


@pytest.fixture(scope="session")
def fat_disk(tmp_path_factory, sample_files):
    """An AFF of the sample files, in which Docs/deep/er/noise.bin has been deleted."""
    raw = disks.fat(tmp_path_factory.mktemp("fat") / "fat.raw", sample_files)
    disks.tool("mdel", "-i", raw, "::Docs/deep/er/noise.bin")
    return disks.acquired(raw)
