"""Disk images, made by each file system's own tools."""

import lzma
import os
import random
import subprocess
from contextlib import contextmanager

from tests.support.aff import write_aff

MIB = 1 << 20
MTIME = 1_500_000_000  # even, as FAT needs
_ENVIRONMENT = os.environ | {
    "PATH": os.environ.get("PATH", "") + ":/usr/sbin:/sbin",
    "TZ": "UTC",
    "LC_ALL": "C.UTF-8",
    "MTOOLS_SKIP_CHECK": "1",
}


def tool(*command, **options):
    """Run somebody else's program, and return its output."""
    options = {"env": _ENVIRONMENT | options.pop("env", {}), **options}
    done = subprocess.run([os.fspath(word) for word in command], capture_output=True, **options)
    assert done.returncode == 0, (command, done.stderr)
    return done.stdout


def sample_folder(folder):
    files = {
        "hello.txt": b"hello\n",
        "empty": b"",
        "Docs/A long name, with spaces.txt": b"text " * 5000,
        "Docs/café.txt": b"accents",
        "Docs/deep/er/noise.bin": random.Random(1).randbytes(300_000),
    }
    return filled(folder, files)


def filled(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    for path in folder.rglob("*"):
        os.utime(path, (MTIME, MTIME))
    return folder


def blank(path, size):
    with open(path, "wb") as file:
        file.truncate(size)
    return path


def ext(path, folder, size=8 * MIB, kind="ext4", options=()):
    tool("mke2fs", "-q", "-t", kind, *options, "-d", folder, blank(path, size))
    return path


def fat(path, folder, size=8 * MIB, sector_size=512, options=()):
    tool("mkfs.fat", "-n", "LABEL", "-S", str(sector_size), *options, blank(path, size))
    tool("mcopy", "-i", path, "-s", "-m", *sorted(folder.iterdir()), "::")
    return path


@contextmanager
def _writable(program, device, point, zone):
    point.mkdir()
    tool(*program, device, point, env={"TZ": zone})
    try:
        yield point
    finally:
        tool("umount", point)
        point.rmdir()


@contextmanager
def ntfs(path, size=8 * MIB, zone="UTC0", options=()):
    """Gives the new volume's root, to be filled. Needs root."""
    tool("mkntfs", "-q", "-F", "-f", *options, blank(path, size))
    program = ["ntfs-3g", "-o", "streams_interface=xattr,compression"]
    with _writable(program, path, path.with_suffix(".mount"), zone) as point:
        yield point


@contextmanager
def exfat(path, size=8 * MIB, zone="UTC0"):
    tool("mkfs.exfat", blank(path, size))
    with (
        loop_device(path) as device,
        _writable(["mount.exfat-fuse"], device, path.with_suffix(".mount"), zone) as point,
    ):
        yield point


@contextmanager
def loop_device(path, *options):
    device = tool("losetup", "--find", "--show", *options, path).decode().strip()
    try:
        yield device
    finally:
        tool("losetup", "--detach", device)


def acquired(raw):
    """The raw image as an AFF beside it."""
    return write_aff(raw.with_suffix(".aff"), raw.read_bytes())


def partitioned(path, volumes, table="dos", sector_size=512):
    """A disk with each image of `volumes` in a partition. Returns their offsets.

    In an MBR, the fourth and later ones are logical partitions.
    """
    offsets, position = [], MIB
    for volume in volumes:
        offsets.append(position)
        position += volume.stat().st_size + 2 * MIB
    blank(path, position)
    keys = ["o" if table == "dos" else "g"]
    for number, (offset, volume) in enumerate(zip(offsets, volumes, strict=True), 1):
        first = offset // sector_size
        span = [str(first), str(first + volume.stat().st_size // sector_size - 1)]
        if table == "dos" and number == 4:
            keys += ["n", "e", str(first - MIB // sector_size), ""]
        kind = [""] if table != "dos" else ["p", ""] if number < 4 else []
        keys += ["n", *kind, *span]
    tool("fdisk", "-b", str(sector_size), path, input="\n".join([*keys, "w", ""]).encode())
    with open(path, "r+b") as disk:
        for offset, volume in zip(offsets, volumes, strict=True):
            disk.seek(offset)
            disk.write(volume.read_bytes())
    return offsets


def mixed_data(size, seed=1):
    """Text, noise and zeros, in runs that fit no page or chunk size."""
    generator, data = random.Random(seed), bytearray()
    while len(data) < size:
        length = generator.randrange(1, 90_000)
        line = b"line %d\n" % len(data)
        data += generator.choice([generator.randbytes(length), bytes(length), line * (length // 9)])
    return bytes(data[:size])


def unpacked(packed, folder):
    """A disk that is kept with xz, as a sparse file."""
    path = folder / packed.stem
    with lzma.open(packed) as source, open(path, "wb") as file:
        while block := source.read(MIB):
            file.write(block) if block.count(0) < len(block) else file.seek(len(block), os.SEEK_CUR)
        file.truncate()
    return path


def debugfs(image, *requests):
    return tool("debugfs", "-w", "-f", "-", image, input="\n".join(requests).encode()).decode()


def put(path, offset, data):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(data)


def swap(path, old, new):
    put(path, path.read_bytes().index(old), new)


@contextmanager
def kernel_mount(image, point, mode):
    point.mkdir(exist_ok=True)
    tool("mount", "-o", f"loop,{mode}", image, point)
    try:
        yield point
    finally:
        tool("umount", point)
