"""Writes disk.aff, disk.aff4, damaged.aff4 and phone.zip into the folder given, for the demo."""

import sys
from pathlib import Path

from tests.support import aff4, clbx, disks


def acquisition(data, unreadable=None):
    """An AFF4 with case notes, and with the hashes that an imager would store."""
    writer, size = aff4.Aff4Writer(tool="fsmount demo"), len(data)
    writer.stream(data, codec="stored", per_bevy=2048, block_hashes=["sha1"])
    entries = [(0, size, 0, aff4.STREAM)]
    if unreadable:
        start, end = unreadable
        entries = [
            (0, start, 0, aff4.STREAM),
            (start, end - start, start, aff4.SCHEMA + "UnreadableData"),
            (end, size - end, end, aff4.STREAM),
        ]
    writer.map(entries, size)
    facts = ['aff4:diskModel "Generated disk"', 'aff4:diskSerial "DEMO-0001"', "aff4:blockSize 512"]
    writer.image(aff4.MAP, aff4.IMAGE, *facts, *[aff4.hashes(data)] * (not unreadable))
    notes = ['aff4:caseNumber "Demo 17"', 'aff4:evidenceNumber "Drive 1"']
    writer.say(f"{aff4.VOLUME}/notes", "a aff4:CaseNotes", *notes)
    return writer


folder = Path(sys.argv[1])
raw, files = folder / "disk.raw", disks.sample_folder(folder / "files")
volumes = [disks.ext(folder / f"{size}.raw", files, size * disks.MIB) for size in (8, 20)]
disks.partitioned(raw, volumes)
disks.tool("affconvert", "-q", "-o", folder / "disk.aff", raw)
acquisition(raw.read_bytes()).write(folder / "disk.aff4")

damaged = acquisition(raw.read_bytes(), unreadable=(27 * disks.MIB, 28 * disks.MIB))
bevy = f"{damaged.name(aff4.STREAM)}/00000000"
altered = damaged.members[bevy] = bytearray(damaged.members[bevy])
altered[22 * disks.MIB] ^= 1
damaged.write(folder / "damaged.aff4")

clbx.small_phone().write(folder / "phone.zip")
