"""rdflib, which is pyaff4's parser, must find the same facts as ours."""

import zipfile

import pytest

from tests.support import aff4, hostile
from tests.support.samples import IMITATIONS, WRITTEN_BY_OTHERS
from tests.support.turtles import ours, theirs


def documents_in(folder):
    for path in sorted(path for path in folder.rglob("*") if path.is_file()):
        if path.name == "information.turtle":
            yield path, path.read_bytes()
        elif zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                if "information.turtle" in archive.namelist():
                    yield path, archive.read("information.turtle")


def check_each_in(folder, least):
    documents = dict(documents_in(folder))
    assert len(documents) >= least
    for path, document in documents.items():
        assert ours(document) == theirs(document) != set(), path


def test_the_corpus(corpus):
    check_each_in(corpus.parent, 10)


@pytest.mark.parametrize("folder", [WRITTEN_BY_OTHERS, IMITATIONS], ids=["written", "imitated"])
def test_the_samples(folder):
    check_each_in(folder, 12)


def test_the_pre_standard_sample(tmp_path):
    document = hostile.sample_members("pre-standard", tmp_path / "x")["information.turtle"]
    assert ours(document) == theirs(document) != set()


def test_awkward_names():
    writer = aff4.Aff4Writer(minor=1)
    for name in ('a "b"\\c', "line\nbreak", "tab\t#?<>", "\U0001f600 \xe9", "\\ud83d"):
        writer.file(name, b"")
    assert ours(writer.turtle()) == theirs(writer.turtle()) != set()
