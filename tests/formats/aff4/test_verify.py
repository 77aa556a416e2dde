import hashlib
import random
import re
import shutil

import pytest

from tests.support.aff4 import MAP, STREAM, ZERO, Aff4Writer, hashes
from tests.support.commands import checks, fsmount, raw_file, refusal, unreadable_ranges, verify
from tests.support.samples import BASE_LINEAR_SHA1, WRITTEN_BY_OTHERS, digests
from tests.support.zips import flip_in_member, members_of, rewrite

CHUNK = 32768


@pytest.mark.parametrize(
    "name",
    [
        "Base-Linear.aff4",
        "Base-Linear-AllHashes.aff4",
        "Base-Allocated.aff4",
        "Base-ExabyteSparse.aff4",
        "Micro7.001.aff4",
        "pre-standard/Base-Linear.af4",
        "pre-standard/Base-Allocated.af4",
        "striped/Base-Linear_1.aff4",
    ],
)
def test_every_hash_in_the_reference_images_matches(corpus, name):
    report = verify(corpus / name)
    turtle = members_of(corpus / name)["information.turtle"].decode()
    turtle = re.sub("linearBlockHash.*", "", turtle)  # nobody knows its formula
    stored = set(re.findall(r'"([0-9a-f]{32,})"\^\^', turtle))
    assert stored
    assert stored <= {check["computed"] for check in checks(report, "match")}
    assert any("block hashes" in check["hash"] for check in checks(report, "match"))


def test_the_streams_hash_is_not_passed_off_as_the_disks(corpus):
    report = verify(corpus / "Base-Linear.aff4")
    [md5] = [check for check in report["checks"] if check["hash"] == "MD5"]
    [computed] = report["computed"]
    assert "not the whole image" in md5["covers"]
    assert md5["stored"] != computed["md5"]
    assert computed["sha1"] == BASE_LINEAR_SHA1
    disk = fsmount("cat", corpus / "Base-Linear.aff4").stdout
    assert computed["sha256"] == hashlib.sha256(disk).hexdigest()


def test_the_exabyte_image_gets_no_digest_of_its_own(corpus):
    [computed] = verify(corpus / "Base-ExabyteSparse.aff4")["computed"]
    assert "too large" in computed["reason"]


def test_a_changed_map_is_found_though_its_crc_was_mended(corpus, tmp_path):
    def change(members):
        name = next(name for name in members if name.endswith("/map"))
        members[name] = members[name][:-28]

    report = verify(rewrite(corpus / "Base-Linear.aff4", tmp_path / "x", change), status=1)
    failed = {check["hash"].split()[0] for check in checks(report, "mismatch")}
    assert failed == {"mapPointHash", "mapHash", "blockMapHash"}


def test_a_changed_byte_in_a_reference_image_is_located(mount, corpus, tmp_path):
    copy = shutil.copyfile(corpus / "Base-Linear.aff4", tmp_path / "x.aff4")
    flip_in_member(copy, "/00000000", 1_500_000)
    spans = {(c["offset"], c["length"]) for c in checks(verify(copy, status=1), "mismatch")}
    [(offset, length)] = spans - {(None, None)}
    ours, original = (raw_file(mount(source)) for source in (copy, corpus / "Base-Linear.aff4"))
    assert digests(ours, offset, length) != digests(original, offset, length)
    assert digests(ours, 0, offset) == digests(original, 0, offset)
    assert digests(ours, offset + length) == digests(original, offset + length)


@pytest.fixture
def changed(tmp_path):
    """Noise after a gap, with one byte of chunk 5 changed; and what it should have read as."""
    noise, writer = random.Random(1).randbytes(9 * CHUNK + 5), Aff4Writer()
    writer.stream(noise, block_hashes=["md5", "sha256"])
    writer.say(STREAM, hashes(noise))
    writer.map([(0, 4096, 0, ZERO), (4096, len(noise), 0, STREAM)], 4096 + len(noise), MAP)
    writer.image()
    assert verify(writer.write(tmp_path / "x.aff4"))["verdict"] == "passed"
    flip_in_member(tmp_path / "x.aff4", "/00000001", CHUNK + 7)
    return tmp_path / "x.aff4", bytes(4096) + noise


def test_a_mismatch_names_the_range_in_the_image(changed):
    failed = checks(verify(changed[0], status=1), "mismatch")
    located = {(c["subject"], c["offset"], c["length"]) for c in failed if "block" in c["hash"]}
    assert located == {("x.aff4.raw", 4096 + 5 * CHUNK, CHUNK)}


def test_the_verify_option_fails_only_the_changed_chunk(mount, changed):
    path = raw_file(mount(changed[0], "-o", "verify"))
    assert unreadable_ranges(path, changed[1]) == [(4096 + 5 * CHUNK, 4096 + 6 * CHUNK)]


@pytest.mark.parametrize("name", ["striped/Base-Linear_1.aff4", "Base-Linear-AllHashes.aff4"])
def test_the_verify_option_passes_sound_evidence(mount, corpus, name):
    assert digests(raw_file(mount(corpus / name, "-o", "verify")))["sha1"] == BASE_LINEAR_SHA1


def test_the_verify_option_needs_block_hashes():
    source = WRITTEN_BY_OTHERS / "caff4-zlib.aff4"
    assert "needs block hashes" in refusal("cat", source, "-o", "verify")


@pytest.mark.parametrize("name", ["pyaff4-disk-snappy.aff4", "caff4-logical.aff4"])
def test_no_stored_hash(name):
    assert verify(WRITTEN_BY_OTHERS / name, status=4)["verdict"] == "no stored hash"


@pytest.mark.parametrize("name", ["pyaff4-logical-large.aff4", "pyaff4-encrypted.aff4"])
def test_each_file_of_a_logical_image(name):
    report = verify(WRITTEN_BY_OTHERS / name, env={"FSMOUNT_PASSWORD": "pässword 1"})
    matched = {check["subject"] for check in checks(report, "match") if check["hash"] == "SHA-1"}
    assert matched == {"/big/large file.bin", "/big/small.txt"}


def test_a_changed_file_is_named(tmp_path):
    writer = Aff4Writer(minor=1)
    writer.file("good", b"good", hashes(b"good"))
    writer.file("bad", b"changed", hashes(b"original"))
    writer.file("bare", b"no hash")
    report = verify(writer.write(tmp_path / "x"), status=1)
    assert {check["subject"] for check in checks(report, "mismatch")} == {"/bad"}
    assert {check["subject"] for check in checks(report, "not checked")} == {"/bare"}
