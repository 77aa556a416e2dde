"""rdflib, which is pyaff4's parser, must find the same facts as ours."""

import logging
import zipfile

import pytest
import rdflib

from fsmount.formats.aff4 import turtle
from fsmount.formats.aff4.dialects import NAMESPACES, PROPERTY_NAMES
from fsmount.progress import Progress
from tests.support import aff4, hostile
from tests.support.samples import IMITATIONS, WRITTEN_BY_OTHERS


@pytest.fixture(autouse=True)
def literals_as_written(monkeypatch, caplog):
    monkeypatch.setattr(rdflib, "NORMALIZE_LITERALS", False)
    caplog.set_level(logging.ERROR, "rdflib")


def name_of(predicate):
    if predicate == rdflib.RDF.type:
        return turtle.TYPE
    names = (predicate[len(space) :] for space in NAMESPACES if predicate.startswith(space))
    name = next(names, str(predicate))
    return PROPERTY_NAMES.get(name, name)


def text_of(term):
    """Half a surrogate pair is for us the three bytes that UTF-8 would give it."""
    return term.encode("utf-8", "surrogatepass").decode("utf-8", "surrogateescape")


def theirs(document):
    triples = set()
    for subject, predicate, term in rdflib.Graph().parse(data=document, format="turtle"):
        name, value = name_of(predicate), text_of(term)
        if isinstance(term, rdflib.Literal) and (name == "hash" or name.endswith("Hash")):
            value = f"{(term.datatype or 'string').rpartition('#')[2].lower()} {value}"
        triples.add((text_of(subject), name, value))
    return triples


def ours(document):
    return {
        (subject, name, value)
        for subject, facts in turtle.parse(document, "", Progress()).items()
        for name, held in facts.items()
        for value in ([held] if isinstance(held, str) else held)
    }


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


@pytest.mark.parametrize("kind", ["aff4", "logical", "pre-standard"])
def test_what_the_tests_write(tmp_path, kind):
    document = hostile.sample_members(kind, tmp_path / "x")["information.turtle"]
    assert ours(document) == theirs(document) != set()


def test_awkward_names():
    writer = aff4.Aff4Writer(minor=1)
    for name in ('a "b"\\c', "line\nbreak", "tab\t#?<>", "\U0001f600 \xe9", "\\ud83d"):
        writer.file(name, b"")
    assert ours(writer.turtle()) == theirs(writer.turtle()) != set()
