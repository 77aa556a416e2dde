import pytest

from fsmount.streams.remote import requests
from tests.support import servers


@pytest.fixture(autouse=True)
def _only_our_servers(monkeypatch):
    for name in servers.outside_settings():
        monkeypatch.delenv(name)
    monkeypatch.setattr(requests, "PAUSES", (0.001,) * len(requests.PAUSES))


@pytest.fixture
def server(tmp_path):
    """Serves `tmp_path`."""
    with servers.counting(tmp_path) as started:
        yield started


@pytest.fixture(scope="session")
def nginx(tmp_path_factory):
    """Serves the folders of all tests."""
    with servers.nginx(tmp_path_factory.getbasetemp(), tmp_path_factory.mktemp("nginx")) as started:
        yield started


@pytest.fixture(scope="session")
def _minio(tmp_path_factory):
    if not servers.MINIO:
        pytest.skip("needs MinIO, which scripts/test installs where micromamba is at hand")
    with servers.minio(tmp_path_factory.mktemp("minio")) as started:
        yield started


@pytest.fixture
def s3(_only_our_servers, _minio, monkeypatch):
    for name, value in _minio.environment.items():
        monkeypatch.setenv(name, value)
    return _minio
