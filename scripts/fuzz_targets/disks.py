"""Partition tables, file systems and their codecs. NTFS and exFAT need root to make their seeds."""

import mmap
import os
import re
import stat
import struct
import zlib
from contextlib import suppress
from functools import partial

from fsmount.disks.packing import lzx, windows
from fsmount.errors import Error
from fsmount.reports.timeline import Scope, timeline
from tests.support import disks, sweeps, wimlib
from tests.support.filesystems import MAKERS


def use_disk(data, deleted=True, **options):
    """Returns quietly if all that came of it was data, or errors of our own."""
    with suppress(Error), sweeps.opened(sweeps.Medium(data), **options) as container:
        tree = container.tree
        for _ in timeline(container, Scope(deleted=deleted)):
            pass
        for node in range(len(tree)):
            if stat.S_ISREG((entry := tree.metadata(node)).mode) and entry.size:
                for offset in {0, entry.size // 2, max(0, entry.size - 5000)}:
                    with suppress(Error):
                        tree.content(entry).read(offset, min(5000, entry.size - offset))


def mutations(image, mend=lambda changed, offset: None, **options):
    """Each four bytes of input name a place in the image's structures, and what to put there.

    `mend` can set a checksum right again, so that the change reaches the parser behind it.
    """
    _, pages = sweeps.sound_view(image, with_content=False, **options)
    used = [
        match.start()
        for page in pages
        for match in re.compile(b"[^\0\xff]").finditer(image, page * 4096, (page + 1) * 4096)
    ]

    # To copy a large image for each input would take most of the time.
    original = os.memfd_create("image")
    os.write(original, image)

    def use(data):
        changed = mmap.mmap(original, len(image), mmap.MAP_PRIVATE)
        for (word,) in struct.iter_unpack("<I", data[: min(len(data) // 4, 20) * 4]):
            offset = min(used[(word >> 10) % len(used)] + (word >> 8 & 3), len(image) - 1)
            changed[offset] = word & 0xFF
            mend(changed, offset)
        # So would searching all free space for what was deleted.
        use_disk(changed, deleted=not zlib.crc32(data) % 16, **options)

    return [bytes(4)], use


def file_system(make, table=None):
    def target(path):
        folder = path.with_name("files")
        (folder / "a/b").mkdir(parents=True)
        (folder / "a/café, with a long name.txt").write_bytes(b"text")
        (folder / "large").write_bytes(bytes(20_000) + b"end")
        volume = make(path.with_name("volume"), folder)
        if table:
            disks.partitioned(path, [volume] * (5 if table == "dos" else 1), table)
        return mutations((path if table else volume).read_bytes())

    return target


def codec(decode, pack):
    def target(_):
        plain = disks.mixed_data(900)[:300] + b"\xe8abcd and again " * 100

        def use(data):
            with suppress(Error):
                decode(data, len(plain))

        return [pack(plain)], use

    return target


def apple_map(path, folder):
    return MAKERS["iso"](path, folder, options=["-hfsplus"])


TARGETS = {
    **{name: file_system(make) for name, make in MAKERS.items()},
    "mbr": file_system(MAKERS["fat12"], "dos"),
    "gpt": file_system(MAKERS["fat12"], "gpt"),
    "apm": file_system(apple_map),
    "lzx": codec(windows.lzx, partial(wimlib.pack, wimlib.LZX)),
    "own-lzx": codec(lzx.decompress, partial(wimlib.pack, wimlib.LZX)),
    "xpress": codec(windows.xpress, partial(wimlib.pack, wimlib.XPRESS)),
    "lznt1": codec(windows.lznt1, lambda _: b"\x05\xb0\x02a\xfc\x0f\0\0"),
}
