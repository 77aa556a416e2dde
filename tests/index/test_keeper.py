"""With an index, all is as without. One that does not fit is never used."""

import logging
import os
import shutil
import stat
import struct
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import fsmount as library
from fsmount.formats.aff import chain
from fsmount.formats.zip.directory import CentralDirectory
from fsmount.index import file
from tests.support import aff, aff4, clbx, phones
from tests.support.commands import files_under, fsmount, xattrs
from tests.support.disks import mixed_data, put, swap, tool
from tests.support.medium import unreliable
from tests.support.samples import PASSWORD, WRITTEN_BY_OTHERS

DATA = mixed_data(50_000)


def odd_phone(path):
    writer = clbx.small_phone()
    volume = writer.volume("/odd")
    volume.file("twice", b"one", xattr={"a": b"b"}, unknown=1)
    volume.file("./twice", b"two", btime=(1 << 64) - 1)
    volume.file("no/folder/" + "n" * 300, b"long")
    return writer.write(path)


def logical(path):
    writer = aff4.Aff4Writer(minor=1)
    writer.file("C:\\a\\b.txt", b"file", aff4.hashes(b"file"))
    return writer.write(path)


def copy_of(name):
    return lambda path: Path(shutil.copy(WRITTEN_BY_OTHERS / name, path))


def cut_aff(path):
    path.write_bytes(aff.encode_segments(aff.segments_for(DATA, 4096))[:-20])
    return path


SOURCES = {
    "clbx": odd_phone,
    "graykey": phones.write_graykey,
    "logical": logical,
    "pyaff4": copy_of("pyaff4-logical-large.aff4"),
    "dedup": copy_of("pyaff4-dedup-fixed.aff4"),
    "c-aff4": copy_of("caff4-logical.aff4"),
    "aff": lambda path: aff.write_aff(path, DATA, 4096),
    "cut-aff": cut_aff,
}
each_source = pytest.mark.parametrize("kind", SOURCES)


@pytest.fixture
def kept(tmp_path):
    return tmp_path / "kept"


@pytest.fixture
def said(caplog):
    """What has been logged about the index."""
    logging.getLogger("fsmount").disabled = False
    caplog.set_level(logging.INFO, "fsmount")
    return lambda: [message for message in caplog.messages if " index " in message]


def everything(source, **options):
    with library.open(source, **options) as evidence:
        found = []
        for entry in evidence.walk():
            try:
                content = evidence.open(entry.path).read() if entry.is_file() else None
                content = evidence.readlink(entry.path) if entry.is_symlink() else content
            except library.Error as error:
                content = str(error)
            found.append((entry, content))
        return found, evidence.warnings, evidence.info()


@each_source
def test_all_is_as_without_and_nothing_is_scanned_again(tmp_path, kept, kind, said, monkeypatch):
    source = SOURCES[kind](tmp_path / "source")
    right = everything(source)
    assert everything(source, index=kept) == right
    [index] = kept.iterdir()
    assert (stat.S_IMODE(kept.stat().st_mode), stat.S_IMODE(index.stat().st_mode)) == (0o700, 0o600)
    monkeypatch.delattr(CentralDirectory, "scan")
    monkeypatch.delattr(chain, "_Chain")
    assert everything(source, index=kept) == right
    assert not said()


@pytest.mark.parametrize("kind", ["clbx", "logical"])
def test_a_mount_and_its_timeline_are_as_without(mount, tmp_path, kept, kind):
    source = SOURCES[kind](tmp_path / "source")
    right = fsmount("bodyfile", "--md5", source)
    for _ in range(2):
        done = fsmount("bodyfile", "--md5", source, "-o", f"index={kept}")
        assert (done.out, done.err) == (right.out, right.err)

    def seen(point):
        paths = {p.relative_to(point): p for p in point.rglob("*") if not p.is_symlink()}
        facts = {name: (p.stat().st_ino, xattrs(p)) for name, p in paths.items()}
        return (
            facts,
            files_under(point / ".fsmount/container"),
            (point / ".fsmount/records").read_bytes(),
        )

    assert seen(mount(source, "-o", f"index={kept}")) == seen(mount(source))


@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [
        ("clbx", b"unknown", b"UNKNOWN"),
        ("logical", b"aff4:hash", b"aff4:hasH"),
        ("aff", b"page3", b"page4"),
    ],
)
def test_it_is_not_used_for_other_bytes_of_the_same_name_size_and_time(
    tmp_path, kept, said, kind, old, new
):
    source = SOURCES[kind](tmp_path / "source")
    before, status = everything(source, index=kept), source.stat()
    swap(source, old, new)
    os.utime(source, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert everything(source, index=kept) == everything(source) != before
    [line] = said()
    assert "is rebuilt: it is of other evidence" in line


def test_a_header_that_was_not_in_the_sample_is_checked_before_its_use(tmp_path, kept):
    data = os.urandom(9000 * 512)
    source = aff.write_aff(tmp_path / "source", data, 512)
    everything(source, index=kept)
    [index] = kept.iterdir()
    sampled = file.read(str(index))["ranges"]
    starts = (source.read_bytes().index(b"page%d" % number) for number in range(8800, 8820))
    at = next(at for at in starts if not any(start <= at < end for start, end in sampled))
    put(source, at + 4, b"9")
    assert "has changed since its index was made" in everything(source, index=kept)[0][1][1]


def test_a_new_sidecar_is_noticed(tmp_path, kept):
    source = odd_phone(tmp_path / "phone.zip")
    everything(source, index=kept)
    (tmp_path / "phone.ufd").write_text("[DeviceInfo]\nModel=Late\n")
    assert everything(source, index=kept)[2]["metadata"]["ufd"] == {"DeviceInfo": {"Model": "Late"}}


@pytest.mark.parametrize("kind", ["clbx", "logical", "aff"])
def test_one_that_is_damaged_anywhere_is_rebuilt_with_one_line(tmp_path, kept, said, kind):
    source = SOURCES[kind](tmp_path / "source")
    right = everything(source, index=kept)
    [index] = kept.iterdir()
    sound = index.read_bytes()
    places = range(0, len(sound), len(sound) // 25)
    spoilt = [sound[:at] for at in places] + [sound[:-1]]
    spoilt += [sound[:at] + bytes([sound[at] ^ 4]) + sound[at + 1 :] for at in places]
    for count, data in enumerate(spoilt, 1):
        index.write_bytes(data)
        assert everything(source, index=kept) == right
        assert (len(said()), index.read_bytes()) == (count, sound)


def test_one_of_another_version_other_options_or_another_user_is_rebuilt(tmp_path, kept, said):
    source = odd_phone(tmp_path / "source")
    everything(source, index=kept, salvage=True)
    [index] = kept.iterdir()
    everything(source, index=kept)
    put(index, 14, struct.pack("<H", 2))
    everything(source, index=kept)
    index.chmod(0o666)
    everything(source, index=kept)
    file.write(str(index), file.read(str(index)) | {"rows": bytearray(3)})
    everything(source, index=kept)
    assert [line.partition("rebuilt: ")[2] for line in said()] == [
        "it was made with other options",
        "it is in format 2, not 1",
        "another user can have written it",
        "it is damaged",
    ]


def test_verify_does_not_rely_on_it(tmp_path, kept):
    source = odd_phone(tmp_path / "source")
    everything(source, index=kept)
    [index] = kept.iterdir()
    file.write(str(index), file.read(str(index)) | {"format": "forged"})
    assert "forged" in fsmount("info", source, "-o", f"index={kept}").out
    assert "forged" not in fsmount("verify", source, "-o", f"index={kept}").out
    with library.open(source, index=kept) as evidence:
        assert evidence.verify()["format"] == "CLBX"


def test_nothing_of_encrypted_evidence_is_stored(tmp_path, kept):
    with library.open(WRITTEN_BY_OTHERS / "pyaff4-encrypted.aff4", password=PASSWORD, index=kept):
        pass
    plain = aff.write_aff(tmp_path / "plain.aff", DATA)
    tool("affcrypto", "-e", "-N", "secret", plain)
    with library.open(plain, password="secret", index=kept):
        assert not kept.exists()


def test_nothing_is_kept_of_an_opening_during_which_the_medium_failed(fuse, tmp_path, kept):
    (tmp_path / "shelf").mkdir()
    at = aff.write_aff(tmp_path / "shelf/disk", DATA, 4096).read_bytes().index(b"page3")
    with unreliable(tmp_path / "shelf", tmp_path / "medium") as medium, medium.failing(at, at + 1):
        assert everything(medium.path / "disk", index=kept)[1]
    assert not kept.exists()


def test_a_folder_that_cannot_be_written_is_a_warning(phone, tmp_path):
    (tmp_path / "file").touch()
    done = fsmount("bodyfile", phone, "-o", f"index={tmp_path}/file/kept")
    assert "warning: cannot keep an index in" in done.err
    assert done.out == fsmount("bodyfile", phone).out


def test_commands_may_race(phone, kept):
    with ThreadPoolExecutor(4) as threads:
        found = list(threads.map(lambda _: everything(phone, index=kept), range(12)))
    assert found == [everything(phone)] * 12
    assert len(list(kept.iterdir())) == 1
