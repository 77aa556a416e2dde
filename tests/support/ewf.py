"""E01 and Ex01 files: by ewfacquire, and built here for what it cannot write."""

import hashlib
import struct
import zlib
from contextlib import closing

import pyewf

import fsmount
from tests.support import disks

CHUNK = 8192
HEADER = "1\nmain\nc\te\tm\n17\tZoë\t2018 5 16 15 5 8\n\n"
COMPRESSED = 1 << 31


def acquire(stem, content, *options):
    """The segments that ewfacquire makes of it, in order."""
    raw = stem.with_name("source")
    raw.write_bytes(content)
    disks.tool("ewfacquire", "-q", "-u", "-t", stem, *options, raw)
    raw.unlink()
    return sorted(stem.parent.glob(f"{stem.name}.*"))


def read_by_libewf(*paths):
    with closing(pyewf.open([str(path) for path in paths])) as handle:
        return handle.read(handle.get_media_size())


def lost_ranges(path, expected, step=CHUNK, **options):
    """Where reads fail, and the kinds of warning. Every other read must give what is expected."""
    ranges = []
    with fsmount.open(path, **options) as evidence:
        image = evidence.open(f"{path.name}.raw")
        assert image.seek(0, 2) == len(expected)
        for start in range(0, len(expected), step):
            image.seek(start)
            try:
                assert image.read(step) == expected[start : start + step], start
            except fsmount.DamageError:
                first = ranges.pop()[0] if ranges and ranges[-1][1] == start else start
                ranges.append((first, min(start + step, len(expected))))
        return ranges, {line.partition(":")[0] for line in evidence.warnings}


def flip(path, offset, bits=1):
    content = bytearray(path.read_bytes())
    content[offset] ^= bits
    path.write_bytes(content)


def summed(data):
    return data + struct.pack("<I", zlib.adler32(data))


def chunks_of(content, size=CHUNK):
    return [content[start : start + size] for start in range(0, len(content), size)]


def encoded(chunk):
    """As it is stored, and its entry's flag."""
    packed = zlib.compress(chunk)
    return (packed, COMPRESSED) if len(packed) < len(chunk) else (summed(chunk), 0)


def volume(size, chunk_size=CHUNK, sector_size=512, guid=b"", media=1):
    counts = -(-size // chunk_size), chunk_size // sector_size, sector_size, size // sector_size
    return summed(struct.pack("<B3xIIIQ40x16s", media, *counts, guid).ljust(1048, b"\0"))


def table(offsets, base=0):
    head = summed(struct.pack("<I4xQ4x", len(offsets), base))
    return head + summed(struct.pack(f"<{len(offsets)}I", *offsets))


class E01Writer:
    """One segment. `places` has the offset of each descriptor, by type, and of each chunk."""

    def __init__(self, path, number=1, sizes=True, spare=b""):
        self.path, self.places = path, {}
        self.file = open(path, "wb")  # noqa: SIM115
        self.file.write(b"EVF\x09\r\n\xff\0\1" + struct.pack("<HH", number, 0))
        self._sizes, self._spare = sizes, spare

    def descriptor(self, kind, length, size=None):
        at = self.file.tell()
        self.places.setdefault(kind, []).append(at)
        following = at if kind in ("next", "done") else at + 76 + length
        size = (following - at) * self._sizes if size is None else size
        self.file.write(
            summed(struct.pack("<16sQQ40s", kind.encode(), following, size, self._spare))
        )
        return at

    def section(self, kind, body=b"", size=None):
        self.descriptor(kind, len(body), size)
        self.file.write(body)

    def header(self, text=HEADER, kind="header", encoding="latin-1"):
        self.section(kind, zlib.compress(text.encode(encoding)))

    def chunks(self, stored, copies=("table", "table2")):
        """`stored` is as `encoded` gives it."""
        base = self.descriptor("sectors", sum(len(data) for data, _ in stored))
        offsets = []
        for data, flag in stored:
            self.places.setdefault("chunk", []).append(self.file.tell())
            offsets.append(self.file.tell() - base | flag)
            self.file.write(data)
        for kind in copies:
            self.section(kind, table(offsets, base))

    def hashes(self, content):
        md5, sha1 = hashlib.md5(content).digest(), hashlib.sha1(content).digest()
        self.section("digest", summed(md5 + sha1 + bytes(40)))
        self.section("hash", summed(md5 + bytes(16)))

    def end(self, kind="done"):
        self.descriptor(kind, 0)
        self.file.close()
        return self.path


def write_e01(paths, content, per_table=4, guid=b"", encode=encoded, **options):
    """The chunks are spread evenly over `paths`. Gives the writers."""
    stored = [encode(chunk) for chunk in chunks_of(content)]
    writers = []
    for number, path in enumerate(paths, 1):
        writer = E01Writer(path, number, **options)
        if number == 1:
            writer.header()
        writer.section("volume" if number == 1 else "data", volume(len(content), guid=guid))
        own = stored[len(stored) * (number - 1) // len(paths) : len(stored) * number // len(paths)]
        for group in chunks_of(own, per_table):
            writer.chunks(group)
        if number == len(paths):
            writer.hashes(content)
        writer.end("done" if number == len(paths) else "next")
        writers.append(writer)
    return writers


class Ex01Writer:
    def __init__(self, path, size, number=1, codec=1, guid=b"set"):
        self.path, self.places, self._previous = path, {}, 0
        self.content = bytearray(b"EVF2\r\n\x81\0\2\1" + struct.pack("<HI16s", codec, number, guid))
        count = -(-size // CHUNK)
        device = f"1\nmain\nsn\tts\tdt\tbp\nS1\t{size // 512}\tf\t512\n\n"
        case = f"1\nmain\ncn\tnt\ttt\ttb\tsb\n17\ta\1b\3c\t1700000000\t{count}\t{CHUNK // 512}\n\n"
        for kind, text in ((1, device), (2, case)):
            self.section(kind, zlib.compress(text.encode("utf-16")))

    def section(self, kind, body=b"", flags=0):
        padding = -len(body) % 16
        self.content += body + bytes(padding)
        fields = kind, flags, self._previous, len(body) + padding, 64, padding
        self._previous = len(self.content)
        self.places.setdefault(kind, []).append(self._previous)
        self.content += summed(struct.pack("<IIQQII28x", *fields))

    def chunks(self, first, chunks, stored_flags=2, compressed_flags=1):
        body, entries = b"", b""
        for chunk in chunks:
            if chunk == chunk[:8] * (CHUNK // 8):
                entries += chunk[:8] + struct.pack("<II", 0, 5)
                continue
            data, is_compressed = encoded(chunk)
            flags = compressed_flags if is_compressed else stored_flags
            data = data if flags else chunk
            self.places.setdefault("chunk", []).append(len(self.content) + len(body))
            entries += struct.pack("<QII", self.places["chunk"][-1], len(data), flags)
            body += data
        self.section(3, body)
        head = summed(struct.pack("<QI4x", first, len(chunks))) + bytes(12)
        self.section(4, head + summed(entries))

    def end(self, kind=15):
        self.section(kind)
        self.path.write_bytes(self.content)
        return self.path


def write_ex01(path, content, per_table=4, **options):
    writer = Ex01Writer(path, len(content))
    for number, group in enumerate(chunks_of(chunks_of(content), per_table)):
        writer.chunks(number * per_table, group, **options)
    writer.section(8, summed(hashlib.md5(content).digest()))
    writer.section(9, summed(hashlib.sha1(content).digest()))
    writer.end()
    return writer
