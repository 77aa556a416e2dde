"""The files that the writers of APFS and HFS+ take, and Apple's ways to compress them.

A tree is a dict of paths. Folders are implied, and one File under two paths is a hard link.
"""

import random
import stat
import struct
import zlib
from dataclasses import dataclass, field
from itertools import accumulate

import lzfse

DECMPFS, COMPRESSED = "com.apple.decmpfs", 0x20
CHUNK = 65536
TEXT = b"".join(b"line %d of a text that packs well\n" % n for n in range(4300))


@dataclass(eq=False)
class File:
    data: bytes = b""  # a symlink's target
    mode: int = stat.S_IFREG | 0o640
    # birth, modification, change and access, in nanoseconds
    times: tuple = tuple((1_500_000_000 + n) * 10**9 + 123_456_789 * n for n in range(1, 5))
    xattrs: dict = field(default_factory=dict)
    fork: bytes = b""
    flags: int = 0
    device: tuple = ()  # major and minor
    is_scattered: bool = False  # then each block is an extent
    clone_of: "File | None" = None
    plain: bytes | None = None  # what a compressed file reads as

    @property
    def content(self):
        return self.data if self.plain is None else self.plain


def folder(**fields):
    return File(mode=stat.S_IFDIR | 0o750, **fields)


def symlink(target):
    return File(target, stat.S_IFLNK | 0o755)


def with_folders(files):
    """The root is "". Parents come first."""
    found = {"": folder()}
    for path, file in files.items():
        for end in (at for at, letter in enumerate(path) if letter == "/"):
            if path[:end] not in found:
                found[path[:end]] = folder()
        found[path] = file
    return found


def noise(size, seed=1):
    return random.Random(seed).randbytes(size)


def _lzvn(data):
    """Apple's encoder takes LZVN only for short input. Its pieces can be joined."""
    pieces = [lzfse.compress(data[at : at + 4000]) for at in range(0, len(data), 4000)]
    assert all(piece.startswith(b"bvxn") for piece in pieces)
    return b"".join(piece[12:-12] for piece in pieces) + b"\x06" + bytes(7)


# By inline type: the packer, and the mark of a stored chunk.
CODECS = {
    3: (zlib.compress, b"\xff"),
    7: (_lzvn, b"\x06"),
    9: (b"\xcc".__add__, b"\xcc"),
    11: (lzfse.compress, b"\xff"),
}


def compressed(kind, plain, stored=(), padding=0):
    """The chunks whose numbers are in `stored` are not packed."""
    pack, mark = CODECS[kind - 1 | 1]
    size = len(plain) if kind % 2 else CHUNK
    pieces = (plain[at : at + size] for at in range(0, len(plain), size))
    chunks = [mark + piece if n in stored else pack(piece) for n, piece in enumerate(pieces)]
    header = b"fpmc" + struct.pack("<IQ", kind, len(plain))
    if kind % 2:
        return File(xattrs={DECMPFS: header + chunks[0]}, flags=COMPRESSED, plain=plain)
    if kind == 4:
        starts = accumulate(map(len, chunks), initial=4 + 8 * len(chunks))
        rows = (struct.pack("<II", at, len(c)) for at, c in zip(starts, chunks, strict=False))
        body = struct.pack("<I", len(chunks)) + b"".join([*rows, *chunks])
        head = struct.pack(">4I", 256, 260 + len(body), 4 + len(body), 50).ljust(256, b"\0")
        types = bytes(24) + b"\0\x1c\0\x32\0\0cmpf\0\0\0\x0a\0\x01\xff\xff" + bytes(8)
        fork = head + struct.pack(">I", len(body)) + body + types
    else:
        starts = accumulate(map(len, chunks), initial=4 * len(chunks) + 4 + padding)
        fork = struct.pack(f"<{len(chunks) + 1}I", *starts) + bytes(padding) + b"".join(chunks)
    return File(xattrs={DECMPFS: header}, fork=fork, flags=COMPRESSED, plain=plain)


def undecodable(kind, size=1000):
    return File(xattrs={DECMPFS: b"fpmc" + struct.pack("<IQ", kind, size)}, flags=COMPRESSED)


def each_compression():
    files = {}
    for kind in CODECS:
        files[f"packed/{kind}"] = compressed(kind, TEXT[:3000])
        files[f"packed/{kind} stored"] = compressed(kind, noise(200), stored=[0])
        files[f"packed/{kind + 1}"] = compressed(kind + 1, TEXT)
        files[f"packed/{kind + 1} stored"] = compressed(kind + 1, TEXT[: CHUNK + 99], stored=[1])
    return files


def everyday_files():
    linked = File(b"one file, two names", xattrs={"note": b"shared"})
    return {
        "hello.txt": File(b"hello\n", xattrs={"small": b"value", "large": noise(6000)}),
        "empty": File(),
        "forked": File(b"data", fork=noise(5000, 2)),
        "a/b/Straße 文.bin": File(noise(50_000, 3), is_scattered=True),
        "a/first name": linked,
        "a/b/second name": linked,
        "link": symlink(b"a/b"),
        "old": File(b"1960", times=(-315_619_200 * 10**9,) * 4),
        "null": File(mode=stat.S_IFCHR | 0o666, device=(3, 0x10002)),
        **{f"many/file {n}": File(b"%d" % n) for n in range(40)},
    }


def assert_shown(browsed, files, top="", digits=9):
    """`browsed` is that of tests.support.filesystems. Each fact of each file must be there."""
    unit = 10 ** (9 - digits)
    for path, file in files.items():
        entry = browsed.entries[top + path]
        times = (entry.btime_ns, entry.mtime_ns, entry.ctime_ns, entry.atime_ns)
        assert times == tuple(time // unit * unit for time in file.times), path
        assert (entry.mode, entry.uid, entry.gid) == (file.mode, 501, 20), path
        assert entry.xattrs == {n: v for n, v in file.xattrs.items() if n != DECMPFS}, path
        if entry.is_file():
            assert browsed.contents[top + path] == file.content, path
            assert entry.links == list(files.values()).count(file), path
            assert browsed.contents.get(f"{top}{path}:rsrc", b"") == file.fork, path
        elif entry.is_symlink():
            assert browsed.contents[top + path] == file.data.decode()
