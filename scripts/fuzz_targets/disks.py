"""Partition tables and file systems."""

import re
import struct
from functools import partial

from tests.support import aff, disks, hostile


def disk(make):
    """Each three bytes name a place in the image's structures, and what to put there."""

    def target(path):
        folder = path.with_name("files")
        (folder / "a/b").mkdir(parents=True)
        (folder / "a/café.txt").write_bytes(b"text")
        volume = make(path.with_name("volume"), folder)
        disks.partitioned(path, [volume])
        image = path.read_bytes()
        used = [m.start() for m in re.finditer(b"[^\0\xff]", image[: 1200 * 1024])]

        def use(data):
            changed = bytearray(image)
            for place, value in struct.iter_unpack("<HB", data[: min(len(data) // 3, 20) * 3]):
                changed[used[place // 2 % len(used)] + place % 2] = value
            hostile.use_everything(aff.write_aff(path, changed), browse=True)

        return [bytes(3)], use

    return target


TARGETS = {
    "fat": disk(partial(disks.fat, size=disks.MIB)),
    "ext": disk(partial(disks.ext, size=disks.MIB, options=["-O", "^has_journal"])),
}
