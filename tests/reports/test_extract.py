import hashlib
import os
import resource
import shutil
import stat
from contextlib import closing

import pytest

from fsmount.reports.extract.destination import Destination
from tests.support import aff4, clbx, zips
from tests.support.commands import files_under, fsmount, refusal
from tests.support.disks import MIB, exfat, fat, tool
from tests.support.library import read_files
from tests.support.tables import listed, manifest

MOBILE = "private/var/mobile"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "case/out"


def extracted(folder):
    return {n: data for n, data in files_under(folder).items() if not n.startswith(".fsmount/man")}


def test_a_whole_phone(phone, out):
    done = fsmount("extract", phone, "--to", out, status=1)
    assert extracted(out) == read_files(phone)
    rows = manifest(out)
    for path, row in listed(phone, "-R", "--hash", "sha256").items():
        result = rows[path].pop("result")
        assert rows.pop(path) == {k: "" if v is None else str(v) for k, v in row.items()}
        assert os.path.lexists(f"{out}{path}") == (result == "written")
        assert result.startswith("skipped") == path.startswith("/dev/")
        assert result.startswith("failed: its content was not acquired") == ("locked" in path)
    assert rows == {}
    assert [(out / name).lstat().st_mtime_ns for name in ("bin", "bin/su", "var")] == [
        clbx.MTIME
    ] * 3
    assert not (out / "bin/su").stat().st_mode & stat.S_ISUID
    assert os.readlink(out / MOBILE / "localtime") == "/var/db/timezone"
    assert done.err.count("symlinks=confined") == 1
    assert "7 written, 4 skipped, 1 failed" in done.err


def test_paths_go_through_links_and_a_database_brings_its_journals(volume, written, out):
    volume.link("var", "/private/var")
    for name in ("a.db", "a.db-wal", "a.db-shm", "a.db-journal", "a.db-old", "b.db-wal"):
        volume.file(f"private/var/{name}", name.encode())
    wanted = {f"private/var/a.db{end}" for end in ("", "-wal", "-shm", "-journal")}
    fsmount("extract", written(), "/var/a.db", ".fsmount/container/version", "--to", out / "1")
    assert set(extracted(out / "1")) == wanted | {".fsmount/container/version"}
    assert (out / "1/private/var/a.db").read_bytes() == b"a.db"
    fsmount("extract", written(), "--match", "*.db", "--to", out / "2")
    assert set(extracted(out / "2")) == wanted
    assert (
        "has no absent" in fsmount("extract", written(), "absent", "--to", out / "3", status=3).err
    )
    assert not (out / "3").exists()


@pytest.mark.parametrize(
    ("globs", "names"),
    [
        (["*.jpg"], ["a/IMG.JPG", "b/a/c/x.jpg"]),
        (["/a/*"], ["a/IMG.JPG"]),
        (["a/**/*.jpg"], ["a/IMG.JPG", "b/a/c/x.jpg"]),
        (["c", "caf\u00e9"], ["b/a/c/x.jpg", "b/cafe\u0301"]),
        (["a*g"], []),
    ],
)
def test_globs(volume, written, out, globs, names):
    for name in ("a/IMG.JPG", "b/a/c/x.jpg", "b/cafe\u0301", "d/other"):
        volume.file(name, b"1")
    done = fsmount("extract", written(), *(f"--match={glob}" for glob in globs), "--to", out)
    assert (sorted(extracted(out)), "no file matches" in done.err) == (names, not names)
    assert not (out / "d").exists()


def test_nothing_is_written_outside(volume, written, out, tmp_path):
    outside = tmp_path / "outside"
    outside.mkdir()
    (outside / "victim").write_bytes(b"mine")
    out.mkdir(parents=True)
    for name in ("folder", ".fsmount"):
        (out / name).symlink_to(outside)
    (out / "soft").symlink_to(outside / "victim")
    os.link(outside / "victim", out / "hard")
    volume.link("link", str(outside))
    for name in ("folder/victim", "soft", "hard", "link/victim", "../../outside/victim"):
        volume.file(name, b"theirs")
    volume.file(".fsmount/manifest.csv", b"theirs")
    source = written()
    before = [path.stat().st_mtime_ns for path in (outside, outside / "victim", tmp_path)]
    for _ in range(2):
        fsmount("extract", source, "--to", out)
        assert files_under(outside) == {"victim": b"mine"}
        assert list(files_under(out).values()).count(b"theirs") == 6
    assert [path.stat().st_mtime_ns for path in (outside, outside / "victim", tmp_path)] == before
    assert sorted(os.listdir(out / ".fsmount")) == ["manifest.1.csv", "manifest.csv"]


def test_confined_links_stay_inside(phone, out):
    done = fsmount("extract", phone, f"{MOBILE}/localtime", "--to", out, "-o", "symlinks=confined")
    assert os.readlink(out / MOBILE / "localtime") == "../../../var/db/timezone"
    assert "symlinks=confined" not in done.err


def test_a_tree_deeper_than_any_path_or_the_limit_on_open_files(volume, written, out):
    volume.file("/".join(["d" * 50] * 200) + "/leaf", b"deep")

    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))

    fsmount("extract", written(), "--to", out, preexec_fn=limit)
    assert (
        tool("find", out, "-name", "leaf", "-execdir", "cat", "{}", ";", env={"PATH": "/usr/bin"})
        == b"deep"
    )


def test_a_damaged_file_is_not_left_unless_asked_for(tmp_path, out):
    with zips.ZipWriter(tmp_path / "a.zip") as archive:
        archive.add("version", b"CLBX-0.3.1")
        archive.add("filesystem/short", b"short", size=9)
        archive.add("filesystem/altered", b"genuine")
        archive.add("filesystem/whole", b"whole")
    source = tmp_path / "a.zip"
    source.write_bytes(source.read_bytes().replace(b"genuine", b"changed"))
    fsmount("extract", source, "--to", out, status=1)
    assert sorted(os.listdir(out)) == [".fsmount", "whole"]
    rows = manifest(out)
    assert rows["/short"]["result"].startswith("failed: bytes 5-8")
    assert rows["/altered"]["result"].startswith("failed: bytes 0-6: it does not match its CRC-32")
    assert rows["/short"]["sha256"] == rows["/altered"]["sha256"] == ""
    fsmount("extract", source, "--to", out, "-o", "damaged=zeros", status=1)
    assert (out / "short").read_bytes() == b"short\0\0\0\0"
    rows = manifest(out)
    assert rows["/short"]["result"].startswith("damaged: filled with zeros, first at bytes 5-8")
    assert rows["/altered"]["result"].startswith("damaged: ")


@pytest.mark.parametrize("size", [32 * MIB, 1 << 40])
def test_holes_stay_holes(tmp_path, out, size):
    writer = aff4.Aff4Writer()
    writer.stream(b"x" * 4096)
    writer.map([(5 * MIB + 4096, 4096, 0, aff4.STREAM)], size)
    writer.image()
    fsmount("extract", writer.write(tmp_path / "a.aff4"), "--to", out)
    status, row = (out / "a.aff4.raw").stat(), manifest(out)["/a.aff4.raw"]
    assert (status.st_size, status.st_blocks * 512 < MIB // 4) == (size, True)
    expected = (bytes(5 * MIB + 4096) + b"x" * 4096).ljust(32 * MIB, b"\0")
    with open(out / "a.aff4.raw", "rb") as file:
        assert file.read(32 * MIB) == expected
    is_hashed = size == len(expected)
    assert row["sha256"] == hashlib.sha256(expected).hexdigest() * is_hashed
    assert ("not hashed" in row["result"]) != is_hashed


def test_a_disk_with_a_deleted_file(fat_disk, sample_files, out):
    files = {f"p1/{name}": data for name, data in files_under(sample_files).items()}
    noise = files.pop("p1/Docs/deep/er/noise.bin")
    fsmount("extract", fat_disk, "--to", out / "1")
    assert {n: d for n, d in extracted(out / "1").items() if "LABEL" not in n} == files
    fsmount("extract", fat_disk, "--match", "*.bin", "--deleted", "--to", out / "2")
    [(name, data)] = extracted(out / "2").items()
    row = manifest(out / "2")[f"/{name}"]
    assert (data, row["state"], row["result"]) == (
        noise,
        "deleted",
        "recovered: possibly overwritten",
    )
    fsmount("extract", fat_disk, name, "p1.raw", "--deleted", "--to", out / "3")
    assert set(extracted(out / "3")) == {name, "p1.raw"}


def test_a_full_disk(root, volume, written, out):
    volume.file("a", b"small")
    volume.file("b", b"large" * MIB)
    volume.file("c", b"never")
    out.mkdir(parents=True)
    tool("mount", "-t", "tmpfs", "-o", "size=1M", "tmpfs", out)
    try:
        message = fsmount("extract", written(), "--to", out, status=3).err
        assert message.endswith(f"{out}/b: No space left on device\n")
        assert extracted(out) == {"a": b"small"}
        assert manifest(out)["/b"]["result"].startswith("failed: the extraction stopped here")
    finally:
        tool("umount", out)


def test_evidence_in_the_way_is_kept(volume, written, tmp_path, phone):
    volume.file("EXTRACTION_FFS.zip", b"theirs")
    volume.file("secret", b"theirs")
    volume.file("a.docx", phone.read_bytes())
    source, secret = written(), tmp_path / "secret"
    secret.write_bytes(b"password")
    kept = source.read_bytes()
    fsmount("extract", source, "--to", tmp_path, "-o", f"password_file={secret}", status=2)
    assert (source.read_bytes(), secret.read_bytes()) == (kept, b"password")
    assert "is part of the evidence" in manifest(tmp_path)["/EXTRACTION_FFS.zip"]["result"]
    assert "is not from this run" in manifest(tmp_path)["/secret"]["result"]
    fsmount("extract", source, "a.docx", "--to", tmp_path)  # a ZIP, but the very same
    shutil.copy(source, tmp_path / "a.docx")
    fsmount("extract", source, "a.docx", "--to", tmp_path, status=2)
    assert (tmp_path / "a.docx").read_bytes() == kept
    assert "part of the evidence" in fsmount("extract", source, "--to", source, status=2).err
    assert "--to" in refusal("extract", source, status=2)


def test_a_disk_from_windows_loses_no_file(root, volume, written, tmp_path):
    for name in ("C:/Note", "C:/note", "C:/note (2)", "what?"):
        volume.file(name, name.encode())
    with exfat(tmp_path / "exfat.raw") as out:
        fsmount("extract", written(), "--to", out)
        assert extracted(out) == {
            "C%3A/Note": b"C:/Note",
            "C%3A/note (3)": b"C:/note",
            "C%3A/note (2)": b"C:/note (2)",
            "what%3F": b"what?",
        }
        assert manifest(out)["/C:/note"]["result"] == "written as note (3)"


@pytest.mark.parametrize(("name", "safe"), [(b"../x", b"..%2Fx"), (b"..", b".. (2)")])
def test_a_deleted_name_may_be_anything(out, name, safe):
    with closing(Destination(str(out), lambda path: None)) as destination:
        assert destination.free_name(name, (), is_own=False) == safe


def test_a_deleted_file_of_size_0_is_not_called_recovered(tmp_path, sample_files, out):
    raw = fat(tmp_path / "fat.raw", sample_files)
    tool("mdel", "-i", raw, "::empty")
    fsmount("extract", raw, "--match", "?mpty", "--deleted", "--to", out)
    [row] = [row for row in manifest(out).values() if row["type"] == "file"]
    assert (extracted(out), row["result"].partition(":")[0]) == ({}, "skipped")
