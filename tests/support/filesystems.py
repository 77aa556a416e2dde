"""A small volume of each file system, made by its own tools, with the same files in each."""

import random
from functools import partial
from typing import NamedTuple

import fsmount
from tests.support import disks
from tests.support.commands import body_lines, files_under
from tests.support.disks import MIB, MTIME, tool

ZONES = ["UTC0", "XXX-9", "XXX3:30"]


class Browsed(NamedTuple):
    entries: dict
    contents: dict
    warnings: str


def small_folder(folder):
    """Enough for a folder of several blocks, and for a file that needs a block for its map."""
    noise = random.Random(3)
    files = {f"many/file number {n}.txt": noise.randbytes(noise.randrange(900)) for n in range(48)}
    files |= {"a/b/deep.bin": noise.randbytes(30_000), "TOP.TXT": b"top\n" * 1500, "empty": b""}
    return disks.filled(folder, files)


def copied_into(mounted, size):
    def make(path, folder):
        with mounted(path, size) as volume:
            tool("cp", "-r", "--preserve=timestamps", f"{folder}/.", volume)
        return path

    return make


def iso(path, folder, options=("-R", "-J")):
    tool("xorriso", "-as", "mkisofs", "-no-pad", "-o", path, folder, *options)
    return path


def ufs(path, folder, options="version=1", order="le"):
    shape = f"{options},bsize=4096,fsize=512"
    tool("makefs", "-t", "ffs", "-B", order, "-o", shape, "-f", "100", "-s", "2m", path, folder)
    return path


# Each takes the path to write and the folder to put in it. NTFS and exFAT need root.
MAKERS = {
    "ext2": partial(disks.ext, size=MIB, kind="ext2", options=["-b", "1024"]),
    "ext4": partial(disks.ext, size=MIB, options=["-b", "1024", "-O", "^has_journal"]),
    "fat12": partial(disks.fat, size=MIB, options=["-s", "1"]),
    "fat32": partial(disks.fat, size=34 * MIB, options=["-F", "32", "-s", "1"]),
    "exfat": copied_into(disks.exfat, 4 * MIB),
    "ntfs": copied_into(disks.ntfs, 2 * MIB),
    "iso": iso,
    "joliet": partial(iso, options=("-J", "--norock")),
    "ufs": ufs,
}


def assert_agrees(folder, source):
    for path in source.rglob("*"):
        shown = folder / path.relative_to(source)
        assert shown.stat().st_mtime == MTIME, path
        assert shown.is_dir() if path.is_dir() else shown.read_bytes() == path.read_bytes()
    assert {n for n in files_under(folder) if not n.startswith("$")} == set(files_under(source))


def browsed(image, **options):
    """By path in the first partition: each entry, and a file's content or error."""
    with fsmount.open(image, browse=True, **options) as evidence:
        entries, contents = {}, {}
        for entry in evidence.walk("p1"):
            entries[name := entry.path[4:]] = entry
            try:
                if entry.is_symlink():
                    contents[name] = evidence.readlink(entry.path)
                elif entry.is_file() and entry.size < 8 * MIB and not name.startswith("$"):
                    contents[name] = evidence.open(entry.path).read()
            except fsmount.Error as error:
                contents[name] = error
        return Browsed(entries, contents, "\n".join(evidence.warnings))


def deleted_lines(bodyfile):
    """The inode of each deleted entry, as `fls` and we both write it."""
    lines = body_lines(bodyfile).items()
    return {
        n: f[2].partition("-")[0] for n, f in lines if "(deleted" in n and "$FILE_NAME" not in n
    }
