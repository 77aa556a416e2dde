import os
import signal
import subprocess
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from fsmount.errors import OpenError
from tests.support import aff4, clbx, commands, disks, namespace, turtles

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# A script's background job ignores SIGINT, and so would every program that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as a failure")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome = "failed"
    return report


@pytest.fixture(autouse=True)
def _turtles_are_judged(monkeypatch):
    """rdflib must find the same triples in each Turtle that a test writes, and that we accept."""
    written, make = set(), aff4.Aff4Writer.turtle

    def noted(writer):
        written.add(document := make(writer))
        return document

    monkeypatch.setattr(aff4.Aff4Writer, "turtle", noted)
    yield
    for document in written:
        with suppress(OpenError, UnicodeDecodeError):  # rdflib takes only UTF-8
            assert turtles.ours(document) == turtles.theirs(document)


@pytest.fixture(scope="session")
def fuse():
    if not os.access("/dev/fuse", os.R_OK | os.W_OK):
        pytest.skip("needs access to /dev/fuse")


@pytest.fixture(scope="session")
def root(fuse):
    if os.geteuid():
        pytest.skip("needs root")


@pytest.fixture(scope="session")
def corpus():
    """The AFF4 reference images. docs/architecture.md says how to lay them out."""
    folder = Path(os.environ.get("FSMOUNT_CORPUS", "/nonexistent"), "public")
    if not folder.is_dir():
        pytest.skip("needs the public images in FSMOUNT_CORPUS")
    return folder.resolve()


@pytest.fixture(scope="session")
def disk_corpus(corpus):
    """Disks from macOS and Windows, with a manifest of their right answers."""
    folder = corpus.with_name("disks")
    if not folder.is_dir():
        pytest.skip("needs the disks in FSMOUNT_CORPUS")
    return folder


@pytest.fixture
def mount(fuse, tmp_path):
    """Mounts on a new folder, and unmounts after the test."""
    numbers = count()
    with ExitStack() as stack:

        def mount(*arguments, **options):
            point = tmp_path / f"mount{next(numbers)}"
            return stack.enter_context(commands.mounted(point, *arguments, **options))

        yield mount


@pytest.fixture
def point(fuse, tmp_path):
    """For tests that mount in their own way."""
    folder = tmp_path / "point"
    folder.mkdir()
    yield folder
    while commands.is_mounted(folder):
        subprocess.run(["fusermount3", "-uz", folder], check=True)


@pytest.fixture
def system(root, tmp_path):
    """A private copy of the system, with an empty /mnt/case to mount on."""
    with namespace.private_system(tmp_path / "system") as private:
        private.path("/mnt/case").mkdir()
        yield private


@pytest.fixture(scope="session")
def disk(tmp_path_factory, data):
    return aff4.write_disk(tmp_path_factory.mktemp("disk") / "disk.aff4", data)


@pytest.fixture(scope="session")
def phone(tmp_path_factory):
    return clbx.small_phone().write(tmp_path_factory.mktemp("phone") / "phone.zip")


@pytest.fixture(scope="session")
def data():
    return disks.mixed_data(700_001)


@pytest.fixture(scope="session")
def sample_files(tmp_path_factory):
    return disks.sample_folder(tmp_path_factory.mktemp("files"))


@pytest.fixture
def writer():
    """A CLBX can hold any tree. Fill this or its `volume`, and call `written` for the path."""
    return clbx.ClbxWriter()


@pytest.fixture
def volume(writer):
    return writer.volume()


@pytest.fixture
def written(writer, tmp_path):
    return lambda **options: writer.write(tmp_path / "EXTRACTION_FFS.zip", **options)


@pytest.fixture(params=["in place", "copying"])
def either_inflater(request, monkeypatch):
    """The second is for a build of `deflate` that hides libdeflate's functions."""
    if request.param == "copying":
        monkeypatch.setattr("fsmount.streams.libdeflate._LIBRARY", None)
