"""Writes disk.aff, disk.aff4 and phone.zip into the folder given, for the demo."""

import sys
from pathlib import Path

from tests.support import aff4, clbx, disks

folder = Path(sys.argv[1])
raw = folder / "disk.raw"
disks.partitioned(raw, [disks.ext(folder / "volume.raw", disks.sample_folder(folder / "files"))])
disks.tool("affconvert", "-q", "-o", folder / "disk.aff", raw)
aff4.write_disk(folder / "disk.aff4", raw.read_bytes(), per_bevy=2048, block_hashes=["sha1"])
clbx.small_phone().write(folder / "phone.zip")
