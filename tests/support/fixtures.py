"""Fixtures that the tests of more than one package import."""

import pytest

from tests.support.medium import unreliable


@pytest.fixture
def medium(fuse, tmp_path, tmp_path_factory):
    """Serves `tmp_path` again, and fails when told to."""
    with unreliable(tmp_path, tmp_path_factory.mktemp("medium")) as served:
        yield served
