"""Servers that fail, lie or change their minds."""

import os
import random
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from itertools import count

import pytest

import fsmount
from fsmount.streams.remote import requests, stores
from tests.support import aff
from tests.support.commands import wait_until
from tests.support.library import read_image

NOISE = random.Random(1).randbytes(1 << 20)
FAR = 600_000  # opening reads nothing here


@pytest.fixture
def url(server, tmp_path):
    (tmp_path / "a").write_bytes(NOISE)
    return server.url("a")


@pytest.fixture
def read_far(url):
    with fsmount.open(url, format="raw") as evidence:

        def read_far():
            file = evidence.open("a.raw")
            file.seek(FAR)
            return file.read(100)

        yield read_far


@pytest.mark.parametrize("tag", ['"a"', 'W/"a"', None])
@pytest.mark.parametrize("fault", [503, 429, "reset", "cut", "short"])
def test_a_passing_fault_is_tried_again(server, url, fault, tag):
    tries = Counter()

    def twice(request):
        tries[key := (request.name, request.headers["range"].partition("-")[2])] += 1
        return fault if tries[key] <= 2 else None

    server.fault, server.headers = twice, {"ETag": tag}
    assert read_image(url, format="raw") == NOISE
    sent = {request.headers.get("if-match") for request in server.requests}
    assert sent == {None, '"a"' if tag == '"a"' else None}


def test_a_body_that_is_always_cut_is_resumed(server, url):
    server.fault = lambda request: "cut"
    assert read_image(url, format="raw") == NOISE


@pytest.mark.parametrize("fault", [503, "reset", 403, 404, "shifted"])
def test_a_read_fails_in_an_outage_and_works_afterwards(server, read_far, fault):
    server.fault = lambda request: fault
    with pytest.raises(fsmount.DamageError, match="cannot read http://"):
        read_far()
    before = len(server.requests)
    with pytest.raises(fsmount.DamageError):
        read_far()
    assert len(server.requests) == before + 1
    server.fault = lambda request: None
    assert read_far() == NOISE[FAR:][:100]


def test_a_silent_server_is_given_up(server, url, monkeypatch):
    monkeypatch.setattr(stores, "SILENCE", timedelta(seconds=0.2))
    monkeypatch.setattr(requests, "_PATIENCE", 0)
    server.delay = 1
    with pytest.raises(fsmount.OpenError, match="the server does not answer"):
        fsmount.open(url)


def test_closing_does_not_wait_for_the_server(server, url):
    evidence, answer = fsmount.open(url, format="raw"), threading.Event()
    before, server.fault = len(server.requests), lambda request: answer.wait() and None
    with ThreadPoolExecutor() as threads:
        reading = threads.submit(evidence.open("a.raw").read)
        wait_until(lambda: len(server.requests) > before)
        evidence.close()
        try:
            assert "closed" in str(reading.exception(10))
        finally:
            answer.set()


@pytest.mark.parametrize("size", [len(NOISE), 100])
@pytest.mark.parametrize("headers", [{}, {"ETag": None}])
def test_a_file_that_is_replaced_gives_errors(server, url, tmp_path, headers, size):
    server.headers = headers
    with fsmount.open(url, format="raw") as evidence:
        assert ["no ETag" in line for line in evidence.warnings] == [True] * len(headers)
        (tmp_path / "a").write_bytes(bytes(size))
        os.utime(tmp_path / "a", (1, 1))
        with pytest.raises(fsmount.DamageError, match="has changed since it was opened"):
            evidence.open("a.raw").read()


def test_a_body_that_the_server_compressed_is_refused(server, url):
    server.headers = {"Content-Encoding": "gzip"}
    with pytest.raises(fsmount.OpenError, match="compresses it"):
        fsmount.open(url, format="raw")


def test_no_failure_while_opening_is_taken_for_damage(server, tmp_path):
    aff.write_aff(tmp_path / "a.aff", NOISE, 256 * 1024)
    fsmount.open(server.url("a.aff")).close()
    needed = len(server.requests)
    assert needed > 4
    for failing in range(needed):
        numbers = count()
        server.fault = lambda _, n=numbers, failing=failing: 400 if next(n) == failing else None
        try:
            evidence = fsmount.open(server.url("a.aff"))
        except fsmount.OpenError as error:
            found = str(error).rpartition(": ")[2]
        else:
            with evidence:  # it was a request ahead of the reader
                found = evidence.warnings, evidence.open("a.aff.raw").read()
        assert found in ("the server answers 400 Bad Request", ([], NOISE))


def test_a_forked_process_gets_an_error_and_does_not_hang(url, read_far, monkeypatch):
    monkeypatch.setattr(os, "getpid", lambda: 1)
    with pytest.raises(fsmount.OpenError, match="forked"):
        fsmount.open(url)


def test_closing_ends_the_connections(server, url):
    with fsmount.open(url, format="raw") as evidence:
        assert evidence.open("a.raw").read() == NOISE
        assert server.connections
    wait_until(lambda: not server.connections, 10)
