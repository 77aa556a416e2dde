"""The files inside a disk: through `browse`, and as a bodyfile."""

import hashlib
import os
import subprocess
import tempfile
from pathlib import Path

from scripts.benchmark import inputs
from scripts.benchmark.harness import fresh_mount, require, timed
from scripts.benchmark.inputs import GIB, MIB, generated
from tests.support import aff4, disks

_ENTRIES = 500_000
_KERNEL = "the kernel's ext4 on our raw file"
_FIND = ["find", ".", "-mindepth", "1", "-printf", "%y %s %T@ %P\n"]
_TAR = ["tar", "--sort=name", "--numeric-owner", "-c", "."]


def _as_aff4(path, make):
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        make(raw := Path(scratch, "raw"), Path(scratch))
        aff4.write_disk(path, raw.read_bytes(), per_bevy=2048)


@generated("ntfs.aff4")
def ntfs(path):
    """38,000 entries, of which 20,000 are in one folder."""

    def make(raw, _):
        with disks.ntfs(raw, 256 * MIB) as volume:
            for number in range(38_000):
                folder = volume / ("large" if number < 20_000 else f"folder {number // 50}")
                folder.mkdir(exist_ok=True)
                (folder / f"file number {number}.txt").write_bytes(b"x" * (number % 900))

    _as_aff4(path, make)


@generated("entries-{}.aff4")
def many_entries(path, entries):
    def make(raw, scratch):
        for number in range(entries):
            folder = scratch / f"files/{number // 2500}/folder number {number // 25}"
            if number % 25:
                (folder / f"a file of number {number}.txt").touch()
            else:
                folder.mkdir(parents=True)
        options = ["-b", "1024", "-N", str(entries * 11 // 10), "-O", "^has_journal"]
        disks.ext(raw, scratch / "files", entries * 600, options=options)

    _as_aff4(path, make)


def _walk(results, work, who, command, folder):
    """Returns a digest of its output. That is made apart, so that only the walk is timed."""
    # GNU tar reads nothing if it writes to /dev/null, so it gets a pipe.
    pipeline = ["sh", "-c", '"$@" | cat > /dev/null', "-", *command]
    results.add(work, who, timed(*pipeline, cwd=folder)[0])
    output = timed(*command, cwd=folder)[1]
    return hashlib.sha1(
        b"".join(sorted(output.splitlines())) if command is _FIND else output
    ).digest()


def browse(results, folder, rounds):
    image = inputs.disk_aff4(folder, GIB, "snappy")
    for command in (_FIND, _TAR):
        work = f"ext4, `{command[0]}` through `browse`"
        for _ in range(rounds):
            with fresh_mount("fsmount", image, "-o", "browse") as mount:
                ours = _walk(results, work, "fsmount", command, mount.point / "p1")
            with (
                fresh_mount("fsmount", image) as mount,
                tempfile.TemporaryDirectory() as scratch,
                disks.kernel_mount(mount.raw, Path(scratch), "ro") as point,
            ):
                require(_walk(results, work, _KERNEL, command, point) == ours, work)
        results.share(work, _KERNEL, 1.6)


def _names(bodyfile):
    return sorted(
        line.split(b"|")[1].removeprefix(b"/p1").replace(b"\\", b"/")
        for line in bodyfile.splitlines()[1:]
    )


def bodyfile(results, folder, rounds):
    """The peers read the plain raw image, and fsmount the AFF4."""
    images = {
        "ext4": inputs.disk_aff4(folder, GIB, "snappy"),
        "NTFS with a folder of 20,000 files": ntfs(folder),
    }
    for label, image in images.items():
        work = f"{label}, `fsmount bodyfile`"
        with tempfile.NamedTemporaryFile(dir=folder, suffix=".raw") as raw:
            subprocess.run(["fsmount", "cat", image], stdout=raw, check=True)
            os.fsync(raw.fileno())
            for _ in range(rounds):
                seconds, ours = timed("fsmount", "bodyfile", image)
                results.add(work, "fsmount", seconds)
                seconds, theirs = timed("list_file_entries", raw.name)
                results.add(work, "`list_file_entries`", seconds)
                require(_names(ours) == _names(theirs), work)
                results.add(work, "`fls -m`", timed("fls", "-r", "-m", "/", raw.name)[0])
        results.faster(work, "`list_file_entries`", 3)
        results.faster(work, "`fls -m`", None)


def large_disk(results, folder, rounds):
    work = "ext4 of 500,000 entries, mount and walk"
    for label, entries in (("tenth", _ENTRIES // 10), ("full", _ENTRIES)):
        image = many_entries(folder, entries)
        for _ in range(rounds):
            with fresh_mount("fsmount", image, "-o", "browse") as mount:
                seconds, found = timed(*_FIND, cwd=mount.point / "p1")
                require(found.count(b"a file") == entries * 24 // 25, work)
                results.add(work, (label, "t"), mount.seconds + seconds)
                results.add(work, (label, "m"), mount.peak_megabytes())
    results.add(f"{work}, peak memory", "fsmount", results.median(work, ("full", "m")))
    results.budget(f"{work}, peak memory", round(256 * MIB / 1e6) + 400, "MB")
    results.growth(work)


SUITES = {suite.__name__: suite for suite in (browse, bodyfile, large_disk)}
