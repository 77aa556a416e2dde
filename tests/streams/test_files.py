"""Sources are only ever read, and may fail under a live mount."""

import hashlib
import os
import random
import shutil
import signal

import pytest

from fsmount import open as open_evidence
from fsmount.errors import SourceError
from tests.support import aff, aff4
from tests.support.clbx import ClbxWriter
from tests.support.commands import files_under, fsmount, raw_file, stats, unreadable_ranges
from tests.support.disks import MIB
from tests.support.library import read_files
from tests.support.outcomes import contents, verified
from tests.support.samples import WRITTEN_BY_OTHERS
from tests.support.zips import flip


@pytest.fixture(params=["aff", "aff4", "clbx"])
def source(request, tmp_path, data, volume, written):
    volume.file("a", data)
    write = {"aff": aff.write_aff, "aff4": aff4.write_disk}.get(request.param)
    return write(tmp_path / "source", data) if write else written()


def test_a_source_that_shrinks_gives_eio(mount, source, data):
    point = mount(source)
    os.truncate(source, source.stat().st_size // 2)
    assert unreadable_ranges(raw_file(point), data)
    assert "has shrunk" in stats(point)["damaged_ranges"][0]["reason"]


def test_a_medium_that_fails_gives_eio(mount, source, data, tmp_path):
    outer = ClbxWriter()
    outer.volume().file("evidence", source.read_bytes())
    medium = mount(outer.write(tmp_path / "medium.zip"))
    point = mount(medium / "evidence")
    with open(medium / "evidence", "rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    os.kill(stats(medium)["pid"], signal.SIGKILL)
    assert unreadable_ranges(raw_file(point), data)
    assert "cannot read" in stats(point)["damaged_ranges"][0]["reason"]


def test_sources_are_byte_identical_after_every_command(mount, phone, data, tmp_path):
    case = tmp_path / "case"
    shutil.copytree(WRITTEN_BY_OTHERS / "caff4-directory", case / "folder")
    sources = [
        case / "folder",
        shutil.copy(phone, case),
        aff.write_aff(case / "a.aff", data),
        aff4.write_disk(case / "a.aff4", data, block_hashes=["md5"]),
    ]

    def state():
        times = {
            path: (path.stat().st_mtime_ns, path.stat().st_ctime_ns) for path in case.rglob("*")
        }
        return times, {n: hashlib.sha256(d).digest() for n, d in files_under(case).items()}

    before = state()
    for source, verdict in zip(sources, (4, 0, 4, 0), strict=True):
        point = mount(source, "-o", "rw,browse")
        path = min(path for path in point.rglob("*") if path.is_file())
        assert fsmount("cat", source, path.relative_to(point)).stdout == path.read_bytes()
        fsmount("umount", point)
        fsmount("verify", source, status=verdict)
        for command in (["info"], ["bodyfile", "--md5"], ["records"]):
            fsmount(*command, source)
    assert state() == before


@pytest.mark.parametrize("keeps_mtime", [False, True])
def test_a_source_that_is_overwritten_gives_eio(mount, source, data, keeps_mtime):
    point, before = mount(source), source.stat()
    with open(source, "r+b") as file:
        file.write(b"X" * before.st_size)
    if keeps_mtime:
        os.utime(source, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert unreadable_ranges(raw_file(point), data)
    assert "has changed" in stats(point)["damaged_ranges"][0]["reason"]


def test_a_rename_or_a_new_mode_changes_nothing(source, data):
    with open_evidence(source) as evidence:
        source.rename(source.with_name("moved")).chmod(0o400)
        source.write_bytes(b"another file")
        assert list(contents(evidence).values()) == [data]


def test_a_folder_volume_may_be_renamed_but_not_changed(tmp_path):
    folder = shutil.copytree(WRITTEN_BY_OTHERS / "caff4-directory", tmp_path / "a")
    expected = read_files(folder)
    with open_evidence(folder) as renamed, open_evidence(folder) as changed:
        bevy = folder.rename(tmp_path / "b") / "PhysicalMemory/data/00000000"
        assert contents(renamed) == expected
        flip(bevy, 9000)
        assert "has changed" in contents(changed)["a.raw"]


@pytest.mark.parametrize("kind", ["aff", "aff4", "clbx"])
@pytest.mark.parametrize("sector", [80, 3900])
def test_a_bad_sector_in_stored_data_costs_one_page(tmp_path, medium, writer, kind, sector):
    noise, path = random.Random(1).randbytes(2 * MIB), tmp_path / "source"
    if kind == "clbx":
        writer.volume().file("a", noise)
        writer.write(path)
    elif kind == "aff":
        aff.write_aff(path, noise, MIB)
    else:
        aff4.write_disk(path, noise, chunk_size=MIB)
    medium.fail(512 * sector, 512 * sector + 512)
    with open_evidence(medium.path / "source", damaged="zeros") as evidence:
        [filled] = contents(evidence).values()
        wrong = [
            at for at in range(0, 2 * MIB, 512) if filled[at : at + 512] != noise[at : at + 512]
        ]
        assert 0 < wrong[-1] + 512 - wrong[0] <= 8192
        assert filled[wrong[0] + 512 : wrong[-1]].strip(b"\0") == b""
        assert verified(medium.path / "source")["verdict"] == "failed"
        medium.heal()
        assert list(contents(evidence).values()) == [noise]


def test_a_failure_of_the_medium_is_told_from_damage_and_passes(source, data, medium):
    with open_evidence(medium.path / source.name) as evidence:
        [entry] = (entry for entry in evidence.walk() if entry.is_file())
        with medium.failing():
            file = evidence.open(entry.path)
            with pytest.raises(SourceError):
                file.read()
        assert file.read() == data
