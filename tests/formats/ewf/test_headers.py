import zlib

import pytest

from tests.support import ewf
from tests.support.ewf import CHUNK, E01Writer
from tests.support.findings import described

LOCAL = "2018-05-16T15:05:08 (the imager's local time; no zone is recorded)"


def info_with(path, **headers):
    writer = E01Writer(path)
    for kind, text in headers.items():
        writer.section(kind, zlib.compress(text))
    writer.section("volume", ewf.volume(CHUNK))
    writer.chunks([ewf.encoded(bytes(CHUNK))])
    return described(writer.end())


def test_what_was_typed_into_ewfacquire(tmp_path, content):
    typed = {"C": "2026-17", "E": "4", "D": "a laptop", "e": "Zoë", "N": "seized, off"}
    options = [word for flag, value in typed.items() for word in (f"-{flag}", value)]
    [path] = ewf.acquire(tmp_path / "disk", content, *options)
    metadata = described(path)["metadata"]
    names = "case_number", "evidence_number", "description", "examiner", "notes"
    assert [metadata[name] for name in names] == list(typed.values())


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_header_in_any_encoding(path, encoding, newline):
    text = "3\nmain\nm\tp\te\tu\tc\tsn\n2018 5 16 15 5 8\tsecret\tZoë\t\t17\n\nsrce\n"
    info = info_with(path, header=text.replace("\n", newline).encode(encoding))
    assert info["metadata"] == {"case_number": "17", "examiner": "Zoë", "acquired": LOCAL}


def test_header2_is_preferred(path):
    header2 = "1\nmain\ne\tm\nZoë\t1526483108\n".encode("utf-16")
    info = info_with(path, header=b"1\nmain\ne\tc\nZo\x1a\t17\n", header2=header2)
    expected = {"case_number": "17", "examiner": "Zoë", "acquired": "2018-05-16T15:05:08Z"}
    assert (info["metadata"], info["warnings"]) == (expected, {})


@pytest.mark.parametrize("text", [b"nonsense", b"1\nmain\nt\te\na\ttab\tZoe\n"])
def test_a_header_that_does_not_parse_costs_only_the_metadata(path, text):
    info = info_with(path, header=text)
    assert (info["metadata"], list(info["warnings"])) == ({}, ["odd-field"])
    assert info["images"][0]["size"] == CHUNK
