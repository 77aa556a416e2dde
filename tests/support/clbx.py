"""Writes CLBX archives as they are reported to look. No real one is at hand."""

import itertools
import stat
import struct

import msgpack

from tests.support.zips import ZipWriter

ATIME, MTIME = 1_600_000_001_111_111_111, 1_600_000_002_222_222_222
CTIME, BTIME = 1_600_000_003_333_333_333, 1_500_000_004_000_000_004
ZIP_TIME = 1_400_000_000
# All three of UFED's ZIP times hold the access time. Then the owner.
EXTRA = struct.pack("<HHB3i", 0x5455, 13, 7, *[ZIP_TIME] * 3) + struct.pack(
    "<HHBBIBI", 0x7875, 11, 1, 4, 77, 4, 88
)
ABSENT = object()


def _bytes(text):
    return text.encode("utf-8", "surrogateescape") if isinstance(text, str) else text


class Volume:
    """A field given as ABSENT is left out of the record."""

    def __init__(self, suffix, mount_point, inodes):
        self.suffix = suffix
        self.facts = None if mount_point is None else {"mount_point": mount_point}
        self.records = []
        self.members = []
        self._inodes = inodes

    def record(self, key, mode=stat.S_IFREG | 0o644, size=0, **fields):
        record = {
            "atime": ATIME,
            "btime": BTIME,
            "ctime": CTIME,
            "gid": 20,
            "inode": next(self._inodes),
            "links": 1,
            "mode": mode,
            "mtime": MTIME,
            "prot": 3,
            "size": size,
            "uid": 501,
            "xattr": {},
        } | fields
        self.records.append((key, {n: v for n, v in record.items() if v is not ABSENT}))

    def member(self, name, data=b"", mode=stat.S_IFREG | 0o640):
        self.members.append((_bytes(name), data, mode))

    def file(self, key, data, **fields):
        self.record(key, **{"size": len(data)} | fields)
        self.member(key, data)

    def folder(self, key, **fields):
        self.record(key, **{"mode": stat.S_IFDIR | 0o755, "size": 96, "links": 2} | fields)
        self.member(_bytes(key) + b"/" if key else b"", mode=stat.S_IFDIR | 0o750)

    def link(self, key, target, **fields):
        self.file(key, _bytes(target), mode=stat.S_IFLNK | 0o755, **fields)

    def table(self):
        packer = msgpack.Packer(unicode_errors="surrogateescape")
        pairs = (packer.pack(key) + packer.pack(record) for key, record in self.records)
        return packer.pack_map_header(len(self.records)) + b"".join(pairs)


class ClbxWriter:
    def __init__(self, version=b"CLBX-0.3.1\n"):
        self.volumes = []
        self.extras = {} if version is None else {"version": version}
        self._inodes = itertools.count(1000)

    def volume(self, mount_point="/", suffix=None):
        suffix = str(len(self.volumes) + 1) if suffix is None else suffix
        self.volumes.append(Volume(suffix, mount_point, self._inodes))
        return self.volumes[-1]

    def write(self, path, hole=0):
        with ZipWriter(path, "ufed") as archive:
            for name, data in self.extras.items():
                archive.add(name, data)
            for volume in self.volumes:
                metadata = f"metadata{volume.suffix}/"
                archive.add(metadata + "metadata.msgpack", volume.table())
                if volume.facts is not None:
                    archive.add(metadata + "filesystem.msgpack", msgpack.packb(volume.facts))
                archive.skip(hole)
                for name, data, mode in volume.members:
                    name = f"filesystem{volume.suffix}/".encode() + name
                    archive.add(name, data, mode=mode, extra=EXTRA)
        return path


def small_phone():
    """Two volumes with one of everything."""
    phone = ClbxWriter()
    phone.extras["extra/KeychainDump/keys.plist"] = b"<plist/>"
    system, data = phone.volume("/"), phone.volume("/private/var")
    for key in ("", "bin", "dev", "private"):
        system.folder(key, uid=0, gid=0)
    system.file("bin/su", b"setuid", mode=stat.S_IFREG | 0o4755, uid=0, gid=0, inode=77, prot=0)
    system.link("var", "private/var")
    for key, kind in (("tty", stat.S_IFCHR), ("disk", stat.S_IFBLK), ("pipe", stat.S_IFIFO)):
        system.file(f"dev/{key}", b"", mode=kind | 0o620)
    system.file("dev/socket", b"", mode=stat.S_IFSOCK | 0o777)
    data.folder("", uid=0, gid=0)
    data.folder("mobile")
    xattr = {"com.apple.quarantine": b"\0\1binary"}
    data.file("mobile/sms.db", b"messages " * 1000, mode=0o100600, inode=4242, xattr=xattr)
    data.file("mobile/a|b 100%41:c.txt", b"awkward")
    data.file("mobile/café.txt", b"accents")
    data.file("mobile/empty", b"")
    data.record("mobile/locked.db", size=12345, prot=1)
    data.link("mobile/localtime", "/var/db/timezone")
    return phone
