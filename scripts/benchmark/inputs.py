"""Generates the benchmark's evidence. A folder that already has an input keeps it."""

import functools
import hashlib
import random
import shutil
import stat
import sys
import tempfile
from pathlib import Path

from tests.support import aff4, disks
from tests.support.aff4 import Aff4Writer
from tests.support.clbx import ClbxWriter
from tests.support.zips import ZipWriter

MIB, GIB = 1 << 20, 1 << 30
SMALL_FILES_FOLDER = "private/var/mobile/small"
_REAL_FILES = ("/usr/share", "/usr/bin", "/usr/lib")


def generated(name):
    def decorate(make):
        @functools.wraps(make)
        def cached(folder, *arguments):
            path = folder / name.format(*arguments)
            if not path.exists():
                print(f"Generating {path.name}", file=sys.stderr)
                unfinished = path.with_name(f"unfinished-{path.name}")
                unfinished.unlink(missing_ok=True)
                make(unfinished, *arguments)
                unfinished.rename(path)
            return path

        return cached

    return decorate


@generated("disk-{}.raw")
def disk(path, size):
    """ext4, with 45% files of this machine, 20% noise, and free space."""
    with tempfile.TemporaryDirectory(dir=path.parent) as staging:
        room, count = size * 45 // 100, 0
        for file in (file for top in _REAL_FILES for file in sorted(Path(top).rglob("*"))):
            status = file.lstat()
            cost = status.st_size + 4096
            is_public = stat.S_ISREG(status.st_mode) and status.st_mode & stat.S_IROTH
            if is_public and cost <= min(room, size // 50) and count < size // 30_000:
                target = Path(staging, *file.parts[1:])
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, target)
                room, count = room - cost, count + 1
        for number in range(20):
            Path(staging, f"noise{number}").write_bytes(
                random.Random(number).randbytes(size // 100)
            )
        disks.ext(path, staging, size, options=["-b", "4096"])


@generated("disk-{}.aff")
def disk_aff(path, size):
    disks.tool("affconvert", "-q", "-o", path, disk(path.parent, size))


@generated("disk-{}-{}.aff4")
def disk_aff4(path, size, codec):
    """Every chunk is stored, free space too, so the map saves no work."""
    aff4.write_disk(path, disk(path.parent, size).read_bytes(), codec=codec, per_bevy=2048)


@generated("small.aff4")
def small_aff4(path):
    aff4.write_disk(path, disks.mixed_data(4 * MIB), per_bevy=2048)


@generated("phone-{}.zip")
def phone(path, entries):
    """Two volumes, member names of about 135 bytes, and folders up to 20 deep."""
    generator, writer = random.Random(1), ClbxWriter()
    system, data = writer.volume("/"), writer.volume("/private/var")

    def word():
        return generator.randbytes(generator.randrange(3, 11)).hex()

    def add_file(volume, key, size):
        times = {n: generator.randrange(15 * 10**17, 17 * 10**17) for n in ("atime", "mtime")}
        times |= {n: times["mtime"] - generator.randrange(10**15) for n in ("ctime", "btime")}
        xattr = {"com.apple.assetsd.UUID": generator.randbytes(16)} if size % 10 == 0 else {}
        volume.file(key, generator.randbytes(size), xattr=xattr, **times)

    for key in ("mobile", "mobile/small"):
        data.folder(key)
    small = min(20_000, entries // 10)
    for number in range(small):
        if number % 100 == 0:
            data.folder(folder := f"mobile/small/{word()}{number}")
        add_file(data, f"{folder}/{word()}{number}.plist", generator.randrange(100, 8000))
    rest = entries - len(data.records)
    for volume, count in ((system, rest * 55 // 100), (data, rest - rest * 55 // 100)):
        trail = []
        for number in range(count):
            if not trail or generator.random() < 0.16:
                del trail[min(19, max(0, round(generator.gauss(8.6, 3.5)))) :]
                trail.append(f"{word()}{number:x}"[-20:])
                volume.folder("/".join(trail))
            else:
                add_file(
                    volume, f"{'/'.join(trail)}/{word()}{number}.dat", generator.randrange(200)
                )
    writer.write(path)


@generated("logical-{}.aff4")
def logical(path, files):
    """With the eleven triples that pyaff4 writes for a file."""
    writer = Aff4Writer(minor=1)
    for number in range(files):
        data = b"file %d\n" % number
        time = f'01-{number % 28 + 1:02}T10:{number % 60:02}:00.{number:06}+00:00"^^xsd:dateTime'
        kinds = ("birthTime", "lastAccessed", "lastWritten", "recordChanged")
        facts = [f'aff4:{kind} "{year}-{time}' for year, kind in enumerate(kinds, 2020)]
        facts += [aff4.hashes(data), f"aff4:size {len(data)}"]
        writer.file(logical_name(number), data, *facts)
    writer.write(path, deflate=True)


def logical_name(number):
    return f"Users/examiner/Documents/folder {number // 100}/file {number}.txt"


@generated("map-{}.aff4")
def long_map(path, entries):
    """Sectors of data and of zeros in turn."""
    writer = Aff4Writer()
    writer.stream(b"data" * 8192)
    targets = (aff4.STREAM, aff4.ZERO)
    writer.map([(n * 512, 512, 0, targets[n % 2]) for n in range(entries)], entries * 512)
    writer.image()
    writer.write(path)


@generated("folder-{}.zip")
def full_folder(path, files):
    writer = ClbxWriter()
    volume = writer.volume()
    for number in range(files):
        volume.file(f"folder/file{number}", b"x")
    writer.write(path)


@generated("deflated-{}.zip")
def deflated_member(path, size):
    with ZipWriter(path) as archive:
        archive.add("version", b"CLBX-0.3.1")
        archive.add("filesystem1/large", disk(path.parent, size).read_bytes(), deflate=True)


def sha1_of(path):
    digest = hashlib.sha1()
    with open(path, "rb") as file:
        while block := file.read(MIB):
            digest.update(block)
    return digest.hexdigest()
