import hashlib
import random

import pytest

import fsmount
from tests.support import commands, ewf
from tests.support.ewf import CHUNK, E01Writer, flip, summed
from tests.support.outcomes import verified


def results(report):
    return [(check["hash"], check["result"]) for check in report["checks"]]


def with_sections(path, content, **sections):
    writer = E01Writer(path)
    writer.section("volume", ewf.volume(len(content)))
    writer.chunks([ewf.encoded(chunk) for chunk in ewf.chunks_of(content)])
    for kind, body in sections.items():
        writer.section(kind, summed(body))
    return writer.end()


def test_the_sha256_of_libewfs_own_variant(tmp_path, content):
    [path] = ewf.acquire(tmp_path / "disk", content, "-f", "ewfx", "-d", "sha256")
    expected = [("MD5", "match"), ("SHA-256", "match"), ("Adler-32", "match")]
    assert results(commands.verify(path)) == expected


def test_checksums_alone_verify_nothing_and_zeros_are_no_hash(path, content):
    report = verified(with_sections(path, content, digest=bytes(76)))
    assert (report["verdict"], results(report)) == ("no stored hash", [("Adler-32", "match")])
    assert report["computed"][0]["sha1"] == hashlib.sha1(content).hexdigest()


def test_each_stored_hash_is_compared(path, content):
    digest = hashlib.md5(content).digest() + bytes(60)
    report = verified(with_sections(path, content, digest=digest, hash=b"1" * 32))
    assert results(report)[:2] == [("MD5", "match"), ("MD5", "mismatch")]


def test_a_bad_chunk_is_located(path, content):
    [writer] = ewf.write_e01([path], content)
    flip(path, writer.places["chunk"][4] + 9)
    [check] = commands.checks(verified(path), "mismatch")
    assert (check["offset"], check["length"]) == (4 * CHUNK, CHUNK)


@pytest.mark.parametrize("write", [lambda path, data: ewf.write_e01([path], data), ewf.write_ex01])
def test_no_flipped_bit_gives_a_wrong_byte_or_passes_unless_it_is_spare(path, write):
    content = b"".join(b"chunk %d " % number * (CHUNK // 8) for number in range(5))
    write(path, content)
    whole, generator, passed = path.read_bytes(), random.Random(1), 0
    offsets = range(0, len(whole), 5)
    for offset in offsets:
        path.write_bytes(whole)
        flip(path, offset, 1 << generator.randrange(8))
        try:
            lost, _ = ewf.lost_ranges(path, content)
        except fsmount.OpenError:
            continue
        if verified(path)["verdict"] == "passed":
            assert not lost
            passed += 1
    # No checksum covers parts of the file's header, or an Ex01's padding.
    assert passed <= (30 if write is ewf.write_ex01 else 1)
