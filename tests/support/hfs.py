"""Writes an HFS+ or HFSX volume."""

import stat
import struct
from collections import Counter
from itertools import accumulate

from tests.support.mac import File, folder, with_folders

NODE = 4096
PRIVATE_FILES, PRIVATE_FOLDERS = "\0\0\0\0HFS+ Private Data", ".HFS+ Private Directory Data\r"
_TO_1970 = 2_082_844_800
_EXTENTS, _CATALOG, _ATTRIBUTES = 3, 4, 8
_LARGEST_INLINE = 1900


def _name(text):
    """A colon is stored as a slash."""
    data = text.replace(":", "/").encode("utf-16-be", "surrogatepass")
    return struct.pack(">H", len(data) // 2) + data


def _node(records, kind, height, following=0, previous=0):
    offsets = list(accumulate(map(len, records), initial=14))
    head = struct.pack(">IIbBH2x", following, previous, kind, height, len(records))
    table = struct.pack(f">{len(offsets)}H", *offsets[::-1])
    return (head + b"".join(records)).ljust(NODE - len(table), b"\0") + table


def _tree(records, most, longest_key, comparison=0):
    nodes, height, leaves, total = [], 0, 0, len(records)
    while records and (not height or len(records) > 1):
        groups, room, height = [], 0, height + 1
        for key, value in records:
            record = struct.pack(">H", len(key)) + key + value + bytes(len(value) % 2)
            if len(record) + 2 > room or len(groups[-1][1]) == most:
                groups.append((key, []))
                room = NODE - 16
            groups[-1][1].append(record)
            room -= len(record) + 2
        first, records, leaves = len(nodes) + 1, [], leaves or len(groups)
        for number, (key, group) in enumerate(groups, first):
            links = (
                (number + 1) * (number + 1 < first + len(groups)),
                (number - 1) * (number > first),
            )
            nodes.append(_node(group, -(height == 1), height, *links))
            records.append((key, struct.pack(">I", number)))
    shape = (height, len(nodes), total, bool(leaves), leaves, NODE, longest_key, len(nodes) + 1)
    header = struct.pack(">H4IHHI11xBI64x", *shape, comparison, 2 if longest_key == 10 else 6)
    used = ((1 << len(nodes) + 1) - 1 << 8 * 3840 - len(nodes) - 1).to_bytes(3840, "big")
    return _node([header, bytes(128), used], 1, 0) + b"".join(nodes)


class Hfs:
    """A node has at `most` so many records. A scattered catalog goes on in the extents file."""

    def __init__(self, files, most=1000, block=4096, is_case_sensitive=False, flags=0x100):
        self._block, self._is_case_sensitive = block, is_case_sensitive
        self.data = bytearray(max(4096, block))
        self._catalog, self._attributes, self._overflow = [], [], []
        self._add_all(files)
        trees = {
            _CATALOG: (self._catalog, 516, 0xBC if is_case_sensitive else 0xCF),
            _ATTRIBUTES: (self._attributes, 266),
            _EXTENTS: (self._overflow, 10),  # last, as the others add to it
        }
        forks = {}
        for number, (records, *shape) in trees.items():
            tree = _tree([record[1:] for record in sorted(records)], most, *shape)
            forks[number] = self._fork(tree, number, is_scattered=number == _CATALOG and most < 99)
        allocation = self._fork(b"\xff" * (len(self.data) // block // 8 + 9), 6)
        self.data += bytes(max(4096, block))
        magic = b"HX\0\x05" if is_case_sensitive else b"H+\0\x04"
        head = struct.pack(">4sI32xII64x", magic, flags, block, len(self.data) // block)
        header = head + allocation + forks[_EXTENTS] + forks[_CATALOG] + forks[_ATTRIBUTES]
        self.data[1024:1536] = self.data[-1024:-512] = header.ljust(512, b"\0")

    def _add_all(self, files):
        """What has several names goes in a private folder, and each name becomes a link."""
        files, placed, self._links = with_folders(files), {}, {}
        self._counts, homes = Counter(files.values()), {}
        for path, file in files.items():
            above, _, name = path.rpartition("/")
            home = f"{homes[above]}/{name}".lstrip("/") if path else ""
            if self._counts[file] > 1:
                placed[home] = link = File(mode=stat.S_IFREG | 0o444)
                is_folder = stat.S_ISDIR(file.mode)
                number = 1000 + list(self._counts).index(file)
                self._links[link] = (b"fdrpMACS" if is_folder else b"hlnkhfs+", number)
                private = PRIVATE_FOLDERS if is_folder else PRIVATE_FILES
                placed.setdefault(private, folder())
                home = f"{private}/{'dir_' if is_folder else 'iNode'}{number}"
                self._links[file] = (b"", number)
            homes[path], placed[home] = home, file
        numbers = {path: 16 + n if path else 2 for n, path in enumerate(placed)}
        numbers |= {
            path: self._links[file][1]
            for path, file in placed.items()
            if self._counts[file] > 1  # as macOS does, it is named for its own number
        }
        children = Counter(path.rpartition("/")[0] for path in placed if path)
        for path, file in placed.items():
            above, _, name = path.rpartition("/")
            parent = numbers[above] if path else 1
            self._add(parent, name or "Volume", numbers[path], file, children[path])

    def _add(self, parent, name, number, file, children):
        is_folder = stat.S_ISDIR(file.mode)
        finder, special = self._links.get(file, (b"", 0))
        special = special if finder else self._counts[file]
        special = file.device[0] << 24 | file.device[1] if file.device else special
        flags = 0x2 * (not is_folder) | 0x4 * bool(file.xattrs) | 0x20 * (file in self._links)
        times = [time // 10**9 + _TO_1970 for time in file.times]
        facts = (*times, 501, 20, file.flags, file.mode, special, finder)
        record = struct.pack(">hHII4I4xIIxBHI8s32x", 2 - is_folder, flags, children, number, *facts)
        if not is_folder:
            record += self._fork(file.data, number, 0, file.is_scattered)
            record += self._fork(file.fork, number, 0xFF, file.is_scattered)
        order = name if self._is_case_sensitive else name.lower().replace("\0", "\uffff")
        self._catalog.append(((parent, order), struct.pack(">I", parent) + _name(name), record))
        thread = struct.pack(">h2xI", 4 - is_folder, parent) + _name(name)
        self._catalog.append(((number, ""), struct.pack(">I", number) + _name(""), thread))
        for key, value in file.xattrs.items():
            self._attribute(number, key, value, file.is_scattered)

    def _attribute(self, number, name, value, is_scattered):
        records = {0: struct.pack(">I8xI", 0x10, len(value)) + value}
        if len(value) > _LARGEST_INLINE:
            fork, further = self._place(value, is_scattered)
            records = {first: struct.pack(">I4x", 0x30) + more for first, more in further.items()}
            records[0] = struct.pack(">I4x", 0x20) + fork
        for first, record in records.items():
            key = struct.pack(">2xII", number, first) + _name(name)
            self._attributes.append(((number, name, first), key, record))

    def _fork(self, data, number, kind=0, is_scattered=False):
        fork, further = self._place(data, is_scattered)
        for first, extents in further.items():
            key = struct.pack(">BxII", kind, number, first)
            self._overflow.append(((number, kind, first), key, extents))
        return fork

    def _place(self, data, is_scattered):
        """The fork's own record, and each further eight extents by their first block."""
        data, size = data + bytes(-len(data) % self._block), len(data)
        step, extents = self._block if is_scattered else len(data) or 1, []
        for at in range(0, len(data), step):
            extents.append(struct.pack(">II", len(self.data) // self._block, step // self._block))
            self.data += data[at : at + step] + bytes(self._block * is_scattered)
        eights = {
            n: b"".join(extents[n : n + 8]).ljust(64, b"\0") for n in range(0, len(extents), 8)
        }
        return struct.pack(">Q4xI64s", size, len(data) // self._block, eights.pop(0, b"")), eights


def wrapped(volume):
    """Inside the older HFS, as on disks from before Mac OS X."""
    head = struct.pack(">2s18xI4xH94x2sHH", b"BD", 4096, 8, b"H+", 2, len(volume) // 4096)
    return (bytes(1024) + head).ljust(3 * 4096, b"\0") + volume + bytes(4096)
