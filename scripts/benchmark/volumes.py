"""APFS and BitLocker, against libyal's readers."""

import hashlib
import sys
import tempfile
from pathlib import Path

from scripts.benchmark.harness import fresh_mount, require, timed
from scripts.benchmark.inputs import MIB, generated, sha1_of
from tests.support import apfs, bitlocker, disks, mac

_ENTRIES, _VOLUME = 30_000, 512 * MIB
# It times itself, so that starting and unlocking are left out, as they are for the mount.
_LIBBDE_LOOP = """
import pybde, sys, time
volume = pybde.open(sys.argv[1])
start = time.perf_counter()
while volume.read(1 << 20):
    pass
print(time.perf_counter() - start)
"""


@generated("apfs-{}.raw")
def apfs_disk(path, count):
    """As on a Mac, many of its files are compressed or have an attribute."""
    packed = mac.compressed(7, mac.TEXT[:2000])
    kinds = [
        lambda: mac.File(b"text"),
        lambda: mac.File(b"text", xattrs={"com.apple.provenance": bytes(11)}),
        lambda: mac.File(xattrs=packed.xattrs, flags=packed.flags),
    ]
    files = {
        f"top {n // 1000}/folder {n // 25}/file number {n}.txt": kinds[n % 3]()
        for n in range(count)
    }
    path.write_bytes(apfs.Container([apfs.Volume("Data", files)]).data)


@generated("bitlocker-{}.raw")
def bitlocker_disk(path, size):
    """Suspended, with XTS of 128 bits around NTFS."""
    with tempfile.TemporaryDirectory(dir=path.parent) as staging:
        volume = disks.blank(Path(staging, "ntfs"), size)
        disks.tool("mkntfs", "-q", "-F", "-f", volume)
        path.write_bytes(bitlocker.BitLocker(volume.read_bytes()).stored)


def _inodes(bodyfile):
    lines = (line.split(b"|") for line in bodyfile.splitlines() if b"/file number" in line)
    return sorted((fields[1].rpartition(b"/")[2], fields[2], fields[6]) for fields in lines)


def apfs_bodyfile(results, folder, rounds):
    image = apfs_disk(folder, _ENTRIES)
    work, peer = f"APFS, `fsmount bodyfile` of {_ENTRIES:,} files", "`list_file_entries`"
    for _ in range(rounds):
        seconds, ours = timed("fsmount", "bodyfile", image)
        results.add(work, "fsmount", seconds)
        seconds, theirs = timed("list_file_entries", image)
        results.add(work, peer, seconds)
        require(_inodes(ours) == _inodes(theirs) and len(_inodes(ours)) == _ENTRIES, work)
    results.faster(work, peer, 3)


def _sha1_by_libbde(image):
    import pybde

    volume, digest = pybde.open(str(image)), hashlib.sha1()
    while data := volume.read(MIB):
        digest.update(data)
    return digest.hexdigest()


def bitlocker_volume(results, folder, rounds):
    image = bitlocker_disk(folder, _VOLUME)
    digest = _sha1_by_libbde(image)
    work, peer = "BitLocker, `dd bs=1M` of `p1.clear.raw`", "a loop over libbde"
    for _ in range(rounds):
        with fresh_mount("fsmount", image, "-o", "browse") as mount:
            clear = mount.point / "p1.clear.raw"
            results.add(work, "fsmount", timed("dd", f"if={clear}", "of=/dev/null", "bs=1M")[0])
            require(sha1_of(clear) == digest, work)
        results.add(work, peer, float(timed(sys.executable, "-c", _LIBBDE_LOOP, image)[1]))
    results.faster(work, peer, 1)


SUITES = {"apfs": apfs_bodyfile, "bitlocker": bitlocker_volume}
