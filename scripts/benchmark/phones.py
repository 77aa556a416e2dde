"""GrayKey and UFED archives, against a CLBX of the same files."""

import stat
import zipfile

from scripts.benchmark import inputs
from scripts.benchmark.harness import fresh_mount, require, timed
from scripts.benchmark.inputs import generated
from scripts.benchmark.suites import PHONE_ENTRIES
from tests.support import phones
from tests.support.zips import ZipWriter

_MOUNT_POINTS = {"filesystem1": "/", "filesystem2": "/private/var/"}


def _files_of_the_clbx(folder, entries):
    """The path on the device, the type and the content of each."""
    with zipfile.ZipFile(inputs.phone(folder, entries)) as archive:
        for info in archive.infolist():
            volume, _, name = info.filename.partition("/")
            if volume in _MOUNT_POINTS:
                kind = stat.S_IFDIR if info.is_dir() else stat.S_IFREG
                yield _MOUNT_POINTS[volume] + name, kind, archive.read(info)


@generated("graykey-{}.zip")
def graykey(path, entries):
    with phones.GrayKeyWriter(path) as archive:
        for number, (name, kind, data) in enumerate(_files_of_the_clbx(path.parent, entries)):
            has_xattr = kind == stat.S_IFREG and len(data) % 10 == 0
            xattrs = {b"com.apple.assetsd.UUID": number.to_bytes(16, "big")} if has_xattr else None
            extra = phones.times(*(time + number for time in phones.TIMES)) + phones.owner(501, 501)
            extra += phones.inode(number + 2) + phones.graykey(3, xattrs)
            archive.entry(name, data, kind | 0o755, extra)


@generated("ufed-{}.zip")
def ufed(path, entries):
    with ZipWriter(path, "ufed") as archive:
        for number, (name, kind, data) in enumerate(_files_of_the_clbx(path.parent, entries)):
            extra = phones.times(phones.TIMES[0] + number, 0, 0) + phones.owner(0, 0)
            archive.add(f"Dump{name}", data, mode=kind, extra=extra)


def phone_zips(results, folder, rounds):
    archives = {"CLBX": inputs.phone, "GrayKey": graykey, "UFED": ufed}
    works = {name: f"{name} of 635,000 entries, command to usable mount" for name in archives}
    for _ in range(rounds):
        listings = set()
        for name, make in archives.items():
            with fresh_mount("fsmount", make(folder, PHONE_ENTRIES)) as mount:
                small = mount.point / inputs.SMALL_FILES_FOLDER
                found = timed("find", ".", "-type", "f", "-printf", "%p %s\n", cwd=small)[1]
                listings.add(frozenset(found.splitlines()))
                for work in works.values() if name == "CLBX" else [works[name]]:
                    results.add(work, "as CLBX" if name == "CLBX" else "fsmount", mount.seconds)
        require(len(listings) == 1 and len(found.splitlines()) == 20_000, "the three trees")
    for name in ("GrayKey", "UFED"):
        results.faster(works[name], "as CLBX", 1)


SUITES = {"phones": phone_zips}
