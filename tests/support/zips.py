"""Writes ZIP files with the habits of acquisition tools, which zipfile cannot imitate."""

import struct
import zipfile
import zlib

WIDE = 0xFFFFFFFF


class ZipWriter:
    """`style` is "plain", "ufed" (ZIP64 descriptors), "pyaff4" (an extra of length 0 past 4 GiB,
    and a descriptor that is announced but absent) or "always64" (all ZIP64 values, needed or not).
    """

    def __init__(self, path, style="plain", comment=b""):
        self.file = open(path, "wb")  # noqa: SIM115
        self.style = style
        self.comment = comment
        self.central = []

    def __enter__(self):
        return self

    def skip(self, count):
        """Leave a hole, to put later members past 4 GiB at no cost."""
        self.file.seek(count, 1)

    def add(self, name, data, *, deflate=False, mode=0, extra=b"", size=None, method=None):
        name = name.encode() if isinstance(name, str) else name
        packed = data
        if deflate:
            packer = zlib.compressobj(1, wbits=-15)
            packed = packer.compress(data) + packer.flush()
        method = 8 * deflate if method is None else method
        size = len(data) if size is None else size
        crc, offset = zlib.crc32(data), self.file.tell()
        flags = 8 if self.style in ("ufed", "pyaff4") else 0
        local_extra = struct.pack("<HHQQ", 1, 16, 0, 0) + extra if self.style == "ufed" else extra
        stated = (0, 0, 0) if flags else (crc, min(len(packed), WIDE), min(size, WIDE))
        common = struct.pack("<HHHHH", 45, flags, method, 0, 0x21)
        lengths = struct.pack("<IIIHH", *stated, len(name), len(local_extra))
        self.file.write(b"PK\3\4" + common + lengths + name + local_extra)
        self.file.write(packed)
        if self.style == "ufed":
            self.file.write(struct.pack("<4sIQQ", b"PK\7\x08", crc, len(packed), size))
        values = (size, len(packed), offset)
        wide = b"".join(struct.pack("<Q", v) for v in values if v >= WIDE)
        if self.style == "always64":
            wide = struct.pack("<QQQI", *values, 0)
        if wide:
            extra += struct.pack("<HH", 1, 0 if self.style == "pyaff4" else len(wide)) + wide
        size, packed_size, offset = (min(v, WIDE) for v in values)
        fields = (crc, packed_size, size, len(name), len(extra), 0, 0, 0, mode << 16, offset)
        self.central.append(
            b"PK\1\2\x2d\3" + common + struct.pack("<IIIHHHHHII", *fields) + name + extra
        )

    def __exit__(self, *_):
        start, count = self.file.tell(), len(self.central)
        self.file.writelines(self.central)
        end = self.file.tell()
        if end >= WIDE or count >= 0xFFFF or self.style in ("ufed", "always64"):
            totals = (count, count, end - start, start)
            self.file.write(struct.pack("<4sQHHIIQQQQ", b"PK\6\6", 44, 45, 45, 0, 0, *totals))
            self.file.write(struct.pack("<4sIQI", b"PK\6\7", 0, end, 1))
            totals = (0xFFFF, 0xFFFF, WIDE, WIDE)
        else:
            totals = (count, count, end - start, start)
        self.file.write(struct.pack("<4s4xHHIIH", b"PK\5\6", *totals, len(self.comment)))
        self.file.write(self.comment)
        self.file.close()


def write_zip(path, members, style="plain", comment=b"", deflate=False):
    with ZipWriter(path, style, comment) as writer:
        for name, data in members.items():
            writer.add(name, data, deflate=deflate)
    return path


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {info.filename: archive.read(info) for info in archive.infolist()}


def rewrite(source, target, change, **options):
    """Copy an archive, after `change` has edited the dict of its members."""
    members = members_of(source)
    change(members)
    with zipfile.ZipFile(source) as archive:
        return write_zip(target, members, comment=archive.comment, **options)


def flip_in_member(path, suffix, position):
    """Change one stored byte in place, as a bad disk would."""
    with zipfile.ZipFile(path) as archive:
        info = next(info for info in archive.infolist() if info.filename.endswith(suffix))
    with open(path, "rb") as file:
        file.seek(info.header_offset + 26)
        start = info.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
    flip(path, start + position, 0xFF)


def directory_start(path):
    with zipfile.ZipFile(path) as archive:
        return archive.start_dir


def header_of(path, suffix, central=False):
    """Where a member's local header starts, or its record in the directory."""
    with zipfile.ZipFile(path) as archive:
        info = next(info for info in archive.infolist() if info.filename.endswith(suffix))
    if not central:
        return info.header_offset
    return path.read_bytes().index(info.filename.encode(), directory_start(path)) - 46


def flip(path, position, bits=1):
    with open(path, "r+b") as file:
        file.seek(position)
        byte = file.read(1)[0]
        file.seek(position)
        file.write(bytes([byte ^ bits]))
