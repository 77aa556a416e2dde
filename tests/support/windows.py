"""Small Windows volumes with room left at their ends for BitLocker and shadow copies."""

import random
import shutil

from tests.support import disks, sweeps
from tests.support.disks import MIB, tool

FILES = {"hello.txt": b"hello\n", "noise.bin": random.Random(5).randbytes(70_000), "empty": b""}
SHADOW_ROOM = 3 * MIB + 64 * 1024


def _put(volume, folder, files):
    for name, data in files.items():
        (folder / name).write_bytes(data)
        tool("ntfscp", volume, folder / name, name)


def ntfs_states(folder, *changes, sector=512):
    """An NTFS with FILES, and how it is after each of `changes` has been written."""
    volume = disks.blank(folder / "ntfs", 4 * MIB)
    tool("mkntfs", "-q", "-F", "-f", "-s", str(sector), volume)
    states = []
    for files in (FILES, *changes):
        _put(volume, folder, files)
        states.append(volume.read_bytes())
    return states


def fat_volume(folder, size=MIB):
    (folder / "files").mkdir()
    for name, data in FILES.items():
        (folder / "files" / name).write_bytes(data)
    data = disks.fat(folder / "fat", folder / "files", size).read_bytes()
    shutil.rmtree(folder / "files")
    return data


def with_secret(data, password=None, **options):
    """The disk, opened with `browse`. `data` may be a stream."""
    medium = data if isinstance(data, sweeps.Medium) else sweeps.Medium(data)
    return sweeps.opened(medium, password=lambda: password and password.encode(), **options)


def file_of(container, path):
    return container.open(container.tree.lookup(path.encode()))


def read(container, path):
    stream = file_of(container, path)
    return bytes(stream.read(0, stream.size))


def warned(container):
    return {kind.value: " ".join(t.examples) for kind, t in container.doubts.tallies().items()}
