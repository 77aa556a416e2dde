"""Writes an APFS container. It keeps no account of free space."""

import hashlib
import stat
import struct
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from itertools import count, groupby

from tests.support.apfs_objects import BLOCK, PHYSICAL, Blocks, user_record, wrapped_key
from tests.support.mac import noise, with_folders

RING = 8  # blocks of checkpoints, from block 1 on
CASE_INSENSITIVE, SEALED = 0x1, 0x20
UNENCRYPTED, ONE_KEY = 0x1, 0x8
SOFTWARE_CRYPTO = 0x4
_UUID, _ROOT_NODE, _FIRST_VOLUME = bytes(range(1, 17)), 2000, 1026
_SPACE, _SPACE_MANAGER = 1024, 0x80000005  # The Sleuth Kit wants one
_LARGEST_INLINE = 3804
_CRC32C = list(range(256))
for _ in range(8):
    _CRC32C = [value >> 1 ^ 0x82F63B78 * (value & 1) for value in _CRC32C]


@dataclass
class Volume:
    name: str
    files: dict
    snapshots: dict = field(default_factory=dict)  # each one's files, the oldest first
    passwords: tuple = ()
    key_length: int = 32  # 16 if it was converted from CoreStorage
    incompatible: int = CASE_INSENSITIVE  # with 0, names have no hash
    flags: int | None = None
    conversion: int = 0


def snapshot_time(number):
    return (1_600_000_000 + number) * 10**9 + 987_654_321


def _name_hash(name):
    crc = 0xFFFFFFFF
    for byte in unicodedata.normalize("NFD", name.casefold()).encode("utf-32-le"):
        crc = _CRC32C[crc & 0xFF ^ byte] ^ crc >> 8
    return crc & 0x3FFFFF


def _extended(fields):
    table = b"".join(struct.pack("<BxH", kind, len(data)) for kind, data in fields)
    values = b"".join(data + bytes(-len(data) % 8) for _, data in fields)
    return struct.pack("<HH", len(fields), len(values)) + table + values


class _Records:
    """Those of one volume at one time."""

    def __init__(self, blocks, key, is_hashed, numbers):
        self._blocks, self._key, self._is_hashed, self._numbers = blocks, key, is_hashed, numbers
        self._streams = count(1 << 20)
        self._found = []

    def of(self, files):
        files, inodes = with_folders(files), {}
        links = Counter(files.values())
        children = Counter(path.rpartition("/")[0] for path in files if path)
        for path, file in files.items():
            above, _, name = path.rpartition("/")
            parent = inodes[files[above]] if path else 1
            if file not in inodes:
                inodes[file] = self._numbers.setdefault(path, 15 + len(self._numbers))
                total = children[path] if stat.S_ISDIR(file.mode) else links[file]
                self._inode(inodes[file], parent, name or "root", file, total, inodes)
            self._name(parent, name or "root", inodes[file], file.mode)
        return [record[-2:] for record in sorted(self._found)]

    def _add(self, number, kind, value, key=b"", order=()):
        self._found.append(
            (number, kind, order, struct.pack("<Q", kind << 60 | number) + key, value)
        )

    def _name(self, parent, name, number, mode):
        text, hashed = name.encode() + b"\0", self._is_hashed and _name_hash(name)
        head = struct.pack("<I" if self._is_hashed else "<H", hashed << 10 | len(text))
        self._add(
            parent, 9, struct.pack("<QQH", number, 0, mode >> 12), head + text, (hashed, text)
        )

    def _inode(self, number, parent, name, file, links, inodes):
        fields, holes = [(4, name.encode() + b"\0")], 0
        xattrs = file.xattrs | ({"com.apple.ResourceFork": file.fork} if file.fork else {})
        owner = inodes[file.clone_of] if file.clone_of else number
        if stat.S_ISLNK(file.mode):
            xattrs["com.apple.fs.symlink"] = file.data + b"\0"
        elif file.data:
            holes = 0 if file.clone_of else self._extents(number, file.data, file.is_scattered)
            fields.append((8, self._stream(file.data)))
        if holes:
            fields.append((13, struct.pack("<Q", holes)))
        if file.device:
            fields.append((14, struct.pack("<I", file.device[0] << 24 | file.device[1])))
        facts = (*file.times, 0x200 * bool(holes), links, file.flags, 501, 20, file.mode)
        self._add(
            number, 3, struct.pack("<QQ4qQi8xIIIH10x", parent, owner, *facts) + _extended(fields)
        )
        for key, value in xattrs.items():
            self._attribute(number, key.encode() + b"\0", value)

    def _attribute(self, number, name, value):
        flags = 2
        if len(value) > _LARGEST_INLINE or name.startswith(b"com.apple.ResourceFork"):
            self._extents(stream := next(self._streams), value)
            flags, value = 1, struct.pack("<Q", stream) + self._stream(value)
        record = struct.pack("<HH", flags, len(value)) + value
        self._add(number, 4, record, struct.pack("<H", len(name)) + name, (name,))

    def _stream(self, data):
        return struct.pack("<QQ24x", len(data), len(data) + -len(data) % self._blocks.size)

    def _extents(self, owner, data, is_scattered=False):
        """Blocks of zeros become holes, whose bytes are counted."""
        size, holes = self._blocks.size, 0
        self._add(owner, 6, struct.pack("<I", 1))

        def run(at):
            return data[at : at + size] == bytes(size), at * is_scattered

        for (is_hole, _), starts in groupby(range(0, len(data), size), run):
            starts = list(starts)
            start, length = starts[0], len(starts) * size
            # As if the blocks had been moved since they were encrypted.
            tweak = self._blocks.next + 777 if self._key and not is_hole else 0
            block = (
                0 if is_hole else self._blocks.put(data[start : start + length], self._key, tweak)
            )
            self._blocks.put(bytes(size * is_scattered))
            self._add(
                owner,
                8,
                struct.pack("<3Q", length, block, tweak),
                struct.pack("<Q", start),
                (start,),
            )
            holes += length * is_hole
        return holes


class Container:
    """Each of `checkpoints` is a list of volumes, and block 0 is a copy of the first.

    A node has at `most` so many records. `superblocks` and `leaves` have the offsets of those.
    """

    def __init__(self, *checkpoints, most=1000, block_size=BLOCK, flags=SOFTWARE_CRYPTO):
        self._blocks, self._most, self._flags = Blocks(1 + RING + 8, block_size), most, flags
        self._transaction = 1
        self.data, self.superblocks, self.leaves = self._blocks.data, [], []
        written = [self._checkpoint(volumes) for volumes in checkpoints]
        self.data += bytes(max(0, (1 << 20) - len(self.data)))
        empty = self._blocks.object(_SPACE, 1, _SPACE_MANAGER, struct.pack("<I", block_size))
        self.data[(1 + RING) * block_size : (2 + RING) * block_size] = empty
        for number, each in enumerate(written):
            place = (4 + 2 * number) % RING  # so the third wraps around
            blocks = self._map_and_superblock(place, *each)
            self.superblocks.append((2 + place) * block_size)
            self.data[(1 + place) * block_size : (3 + place) * block_size] = b"".join(blocks)
            if not number:
                self.data[:block_size] = blocks[1]

    def _checkpoint(self, volumes):
        keys = []
        blocks = [self._volume(number, each, keys) for number, each in enumerate(volumes)]
        now = self._transaction
        places = {(_FIRST_VOLUME + n, xid): (0, block) for n, (xid, block) in enumerate(blocks)}
        keybag = self._blocks.keybag(b"keys", _UUID, keys) if keys else b""
        return now, self._blocks.object_map(now, places), len(volumes), keybag

    def _map_and_superblock(self, place, now, objects, volumes, keybag):
        blocks, raw = self._blocks, bytearray(1400)
        ring = (RING, 8, 1, 1 + RING, (place + 2) % RING, 0, place, 2, 0, 0)
        fields = (b"NXSB", blocks.size, blocks.next, 0, 0, 2, _UUID, 1 << 21, now + 1, *ring)
        struct.pack_into("<4sI4Q16sQQIIQQ6IQQ12xI", raw, 32, *fields, _SPACE, objects, 100)
        struct.pack_into(f"<{volumes}Q", raw, 184, *range(_FIRST_VOLUME, _FIRST_VOLUME + volumes))
        struct.pack_into("<Q24x16s", raw, 1264, self._flags, keybag)
        space = struct.pack("<6I8xQQ", 1, 1, _SPACE_MANAGER, 0, blocks.size, 0, _SPACE, 1 + RING)
        mapped = blocks.object(1 + place, now, 0xC | PHYSICAL, space)
        return mapped, blocks.object(1, now, 0x80000001, raw[32:])

    def _volume(self, number, volume, keys):
        blocks, uuid = self._blocks, hashlib.md5(volume.name.encode()).digest()
        key = self._key(volume, uuid, keys) if volume.passwords else None
        places, numbers, listed, names = {}, {"": 2}, [], []
        for age, (name, files) in enumerate([*volume.snapshots.items(), (None, volume.files)], 1):
            self._transaction = now = self._transaction + 1
            records = _Records(blocks, key, bool(volume.incompatible), numbers).of(files)
            self._tree(records, key, places)
            if name:
                body = self._superblock(number, volume, uuid, 0, 0)
                extents = blocks.physical_tree(now, 0xF, [])
                text, time = name.encode() + b"\0", snapshot_time(age)
                facts = (
                    extents,
                    blocks.put_physical(now, 0xD, body),
                    time,
                    time,
                    0,
                    0,
                    0,
                    len(text),
                )
                value = struct.pack("<5QIIH", *facts) + text
                listed.append((struct.pack("<Q", 1 << 60 | now), value))
                head = struct.pack("<QH", 12 * (1 << 60) - 1, len(text))
                names.append((head + text, struct.pack("<Q", now)))
        snapshots = blocks.physical_tree(now, 0x10, listed + sorted(names), most=self._most)
        objects = blocks.object_map(now, places, self._most)
        body = self._superblock(number, volume, uuid, objects, snapshots)
        return now, blocks.put(blocks.object(_FIRST_VOLUME + number, now, 0xD, body))

    def _tree(self, records, key, places):
        """Its nodes take the identifiers that those of the snapshots had."""
        identifiers, now = count(_ROOT_NODE + 1), self._transaction

        def put(kind, body):
            identifier = _ROOT_NODE if kind == 2 else next(identifiers)
            block = self._blocks.put(self._blocks.object(identifier, now, kind, body, 0xE), key)
            places[identifier, now] = (4 * bool(key), block)
            self.leaves += [block * self._blocks.size] * (body[2] == 0)
            return identifier

        self._blocks.tree(records, put, self._most)

    def _superblock(self, number, volume, uuid, objects, snapshots):
        raw = bytearray(1056)
        flags = ONE_KEY if volume.passwords else UNENCRYPTED
        flags = flags if volume.flags is None else volume.flags
        struct.pack_into("<4sI16xQ", raw, 32, b"APSB", number, volume.incompatible)
        kinds = (2, 2 | PHYSICAL, 2 | PHYSICAL)
        struct.pack_into("<3I4Q", raw, 116, *kinds, objects, _ROOT_NODE, 0, snapshots)
        struct.pack_into("<Q16x16s8xQ", raw, 216, len(volume.snapshots), uuid, flags)
        struct.pack_into("<256s16xQ", raw, 704, volume.name.encode(), volume.conversion)
        return raw[32:]

    def _key(self, volume, uuid, keys):
        key, outer = noise(volume.key_length, 8), noise(volume.key_length, 9)
        users = [user_record(password, outer) for password in volume.passwords]
        place = self._blocks.keybag(b"recs", uuid, [(uuid, 4, b"a hint"), *users])
        keys += [(uuid, 2, wrapped_key(uuid, key, outer)), (uuid, 3, place)]
        return (key + hashlib.sha256(key + uuid).digest())[:32]
