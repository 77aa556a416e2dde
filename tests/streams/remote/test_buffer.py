"""What is fetched, and in how many requests."""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest

import fsmount
from fsmount.streams.remote import buffer
from tests.support import aff, aff4, clbx

MIB = 1 << 20


@pytest.fixture(scope="module")
def noise():
    return random.Random(2).randbytes(24 * MIB + 1)


@pytest.fixture
def evidence(server, tmp_path, noise):
    (tmp_path / "a").write_bytes(noise)
    with fsmount.open(server.url("a"), format="raw") as opened:
        yield opened


@pytest.mark.parametrize("name", ["a.aff", "a.aff4"])
def test_opening_fetches_little(server, tmp_path, noise, name):
    if name == "a.aff":
        aff.write_aff(tmp_path / name, noise, 4 * MIB)
    else:
        aff4.write_disk(tmp_path / name, noise, per_bevy=128)
    fsmount.open(server.url(name)).close()
    assert 0 < server.sent < len(noise) // 50


@pytest.mark.parametrize("step", [4096, MIB])
def test_a_read_in_sequence_takes_few_requests_and_no_byte_twice(server, evidence, noise, step):
    file = evidence.open("a.raw")
    assert b"".join(iter(lambda: file.read(step), b"")) == noise
    assert server.sent == len(noise)
    assert len(server.requests) < 25


def test_scattered_reads_fetch_little_and_are_kept(server, evidence, noise):
    file, before = evidence.open("a.raw"), server.sent
    for offset in [*range(MIB, 21 * MIB, MIB)] * 2:
        file.seek(offset)
        assert file.read(512) == noise[offset : offset + 512]
    assert server.sent - before == 20 * buffer.USUAL_REQUEST


def test_threads_get_the_right_bytes_with_little_room_and_a_bad_line(
    server, tmp_path, noise, monkeypatch
):
    monkeypatch.setattr(buffer, "_ROOM_FOR_SMALL", MIB // 2)
    monkeypatch.setattr(buffer, "_ROOM_FOR_LARGE", 4 * MIB)
    (tmp_path / "a").write_bytes(noise)
    faults = random.Random(3)
    server.fault = lambda request: faults.choice([None] * 20 + [503, "cut"])

    def wander(seed):
        chance, file = random.Random(seed), evidence.open("a.raw")
        for _ in range(60):
            if chance.random() < 0.3:
                file.seek(chance.randrange(len(noise)))
            offset, length = file.tell(), chance.choice([1, 5000, 70_000, 900_000])
            assert file.read(length) == noise[offset : offset + length]

    with fsmount.open(server.url("a"), format="raw") as evidence, ThreadPoolExecutor(4) as threads:
        list(threads.map(wander, range(4)))


def test_a_range_that_the_server_cannot_give_costs_no_other(server, evidence, noise):
    bad = 3 * MIB

    def fault(request):
        first, last = map(int, request.headers["range"].removeprefix("bytes=").split("-"))
        return 500 if first <= bad <= last else None

    server.fault, file, failed = fault, evidence.open("a.raw"), []
    for offset in range(0, 6 * MIB, MIB // 8):
        file.seek(offset)
        try:
            assert file.read(MIB // 8) == noise[offset : offset + MIB // 8]
        except fsmount.DamageError:
            failed.append(offset)
    assert failed == [bad]


def test_mounting_a_phone_reads_no_link(server, mount, tmp_path):
    writer = clbx.ClbxWriter()
    volume = writer.volume()
    for number in range(100):
        volume.link(f"link{number}", f"file{number}")
        volume.file(f"file{number}", bytes(100_000))
    writer.write(tmp_path / "phone.zip")
    assert (mount(server.url("phone.zip")) / "link7").read_bytes() == bytes(100_000)
    assert len(server.requests) < 20
