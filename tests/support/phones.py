"""Writes GrayKey and UFED `Dump/` archives, as their descriptions have them."""

import hashlib
import stat
import struct
import zlib

from tests.support.zips import WIDE, ZipWriter

# Modify, access, change and birth, in the order in which they are stored.
TIMES = (1_600_000_001, 1_600_000_002, 1_600_000_003, 1_600_000_004)
NOON = 40 << 25 | 6 << 21 | 15 << 16 | 12 << 11  # of 15 June 2020, as a DOS time
_HASH_TAGS = {"sha256": b"S2", "sha1": b"S1", "md5": b"MD"}


def block(tag, body):
    return tag + struct.pack("<H", len(body)) + body


def times(*seconds, flags=None):
    flags = 2 ** len(seconds) - 1 if flags is None else flags
    return block(b"UT", struct.pack(f"<B{len(seconds)}I", flags, *seconds))


def owner(uid, gid):
    return block(b"ux", struct.pack("<BBIBI", 1, 4, uid, 4, gid))


def inode(number, device=1):
    return block(b"IN", struct.pack("<QI", number, device))


def graykey(protection=None, xattrs=None):
    body = bytes([1, (protection is not None) + 2 * bool(xattrs)])
    if protection is not None:
        body += struct.pack("<i", protection)
    if xattrs:
        pairs = [name + b"\0" + value for name, value in xattrs.items()]
        body += struct.pack("<I", len(pairs))
        body += b"".join(struct.pack("<I", len(pair)) + pair for pair in pairs)
    return block(b"GK", body)


class GrayKeyWriter(ZipWriter):
    """A file's hashes are zeros in its header, and follow its descriptor."""

    def __init__(self, path, algorithms=("sha256",)):
        super().__init__(path)
        self.path, self._algorithms = path, algorithms

    def entry(self, name, data=b"", mode=0o100644, extra=None, hashed=None, dos_time=NOON):
        name = name.encode() if isinstance(name, str) else name
        if extra is None:
            extra = times(*TIMES) + owner(501, 20) + inode(len(self.central) + 2) + graykey()
        is_file = not stat.S_ISDIR(mode)
        digests = {
            _HASH_TAGS[algorithm]: hashlib.new(algorithm, hashed or data).digest()
            for algorithm in self._algorithms * is_file
        }
        crc, size, offset = zlib.crc32(data), len(data), self.file.tell()
        local = extra + b"".join(block(tag, bytes(len(each))) for tag, each in digests.items())
        common = struct.pack("<HHHI", 45, 8 * is_file, 0, dos_time)
        lengths = struct.pack("<12xHH", len(name), len(local))
        self.file.write(b"PK\3\4" + common + lengths + name + local + data)
        if is_file:
            self.file.write(struct.pack("<4sIII", b"PK\7\x08", crc, size, size))
            self.file.writelines(digests.values())
        extra += b"".join(block(tag, digest) for tag, digest in digests.items())
        if offset >= WIDE:
            extra += block(b"\1\0", struct.pack("<Q", offset))
        fields = crc, size, size, len(name), len(extra), mode << 16, min(offset, WIDE)
        record = struct.pack("<IIIHH6xII", *fields)
        self.central.append(b"PK\1\2\x2d\3" + common + record + name + extra)

    def folder(self, name, **options):
        self.entry(name, mode=0o40755, **options)


def write_graykey(path, **options):
    with GrayKeyWriter(path, **options) as archive:
        archive.folder("/private/")
        blocks = times(*TIMES) + owner(501, 20) + inode(77, 16777220)
        attributes = {b"com.apple.a": b"\0bin\0ary", b"empty": b""}
        archive.entry("/private/sms.db", b"messages", 0o100640, blocks + graykey(3, attributes))
        archive.entry("/private/empty")
        archive.entry("/var", b"private/var", 0o120755)
    return path


def write_ufed(path, accessed=TIMES[1]):
    extra = times(TIMES[0], accessed, 0) + owner(0, 0)
    with ZipWriter(path, "ufed") as archive:
        for name in ("Dump/", "Dump/data/"):
            archive.add(name, b"", mode=stat.S_IFDIR, extra=extra)
        archive.add("Dump/data/sms.db", b"messages", mode=stat.S_IFREG, extra=extra)
        archive.add("extra/Secrets/secrets.json", b'{"key": "MATERIAL"}', extra=extra)
        archive.add("Log.txt", "UFED version: 10".encode("utf-16"), extra=extra)
    return path
