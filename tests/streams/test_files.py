"""Sources are only ever read, and may fail under a live mount."""

import hashlib
import os
import shutil
import signal

import pytest

from tests.support import aff, aff4
from tests.support.clbx import ClbxWriter
from tests.support.commands import files_under, fsmount, raw_file, stats, unreadable_ranges
from tests.support.samples import WRITTEN_BY_OTHERS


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
