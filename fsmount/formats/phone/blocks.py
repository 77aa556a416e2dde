"""The extra fields in which GrayKey and UFED record what the device knew of a file.

An archive lays them out in few ways. So each way is walked once, into a `Shape` that then
takes the values out of a member in one step.
"""

from __future__ import annotations

import struct
from operator import itemgetter

from fsmount.formats.zip.records import extra_fields
from fsmount.tree.metadata import NO_PROTECTION_CLASS, UNKNOWN

TIMES, _OWNER, _INODE, _GRAYKEY = 0x5455, 0x7875, 0x4E49, 0x4B47
_HASHES = {0x3253: ("sha256", 32), 0x3153: ("sha1", 20), 0x444D: ("md5", 16)}

_HEAD = struct.Struct("<HH")
_NUMBER = struct.Struct("<I")
_ID_CODES = {1: "B", 2: "H", 4: "I", 8: "I"}  # a wide one must fit in 32 bits
_HAS_CLASS, _HAS_ATTRIBUTES = 1, 2
_SHAPES_PER_LENGTH, _LONGEST_KEPT = 4, 4096

_TIME_NAMES = ("modify", "access", "change", "birth")
# The order of the values, and what each is where no block has it.
_ABSENT = {
    **dict.fromkeys(_TIME_NAMES, 0),
    **dict.fromkeys(("uid", "gid", "inode", "device"), UNKNOWN),
    "protection_class": NO_PROTECTION_CLASS,
}
_ABSENT_VALUES = tuple(_ABSENT.values())
_Places = dict[str, tuple[int, str]]  # the offset and the struct code of each value


class Shape:
    """A block that is short, or of an unknown version, costs only itself."""

    def __init__(self, extra: bytes) -> None:
        self.has_times = self.is_graykey = False
        self.attributes: slice | None = None
        self.odd: dict[bytes, slice] = {}  # the body of each such block, by its two letters
        self._mask = bytearray(len(extra))  # marks the bytes that decide the shape
        places: _Places = {}
        at = 0
        while at + _HEAD.size <= len(extra):
            tag, length = _HEAD.unpack_from(extra, at)
            start = at + _HEAD.size
            self._decides(at, start)
            try:
                places |= self._place(tag, extra[start : start + length], start)
            except (IndexError, KeyError, ValueError):
                self._decides(start, min(start + length, len(extra)))
                self.odd[extra[at : at + 2]] = slice(start, start + length)
            at = start + length
        self.mask = int.from_bytes(self._mask, "little")
        self.pattern = int.from_bytes(extra, "little") & self.mask
        self._compile(places)

    def values(self, extra: bytes) -> tuple[int, ...]:
        """Four times in seconds, uid, gid, inode, device and protection class."""
        values: tuple[int, ...] = self._pick(self._unpack(extra) + _ABSENT_VALUES)
        return values

    def _decides(self, start: int, end: int) -> None:
        self._mask[start:end] = b"\xff" * (end - start)

    def _place(self, tag: int, body: bytes, at: int) -> _Places:
        if tag == TIMES:
            self.has_times = True
            # Each flag announces a value, as far as the body goes.
            names = [name for bit, name in enumerate(_TIME_NAMES) if body[0] >> bit & 1]
            self._decides(at, at + 1)
            offsets = range(at + 1, at + len(body) - 3, 4)
            return {name: (offset, "I") for name, offset in zip(names, offsets, strict=False)}
        if tag == _OWNER:
            return self._place_owner(body, at)
        if tag == _GRAYKEY:
            return self._place_graykey(body, at)
        if tag == _INODE:
            _require(len(body) == 12)
            self.is_graykey = True
            return {"inode": (at, "Q"), "device": (at + 8, "I")}
        _require(tag not in _HASHES or len(body) == _HASHES[tag][1])
        return {}

    def _place_owner(self, body: bytes, at: int) -> _Places:
        _require(body[0] == 1)
        self._decides(at, at + 1)
        places, start = {}, 2
        for name in ("uid", "gid"):
            width = body[start - 1]
            places[name], end = (at + start, _ID_CODES[width]), start + width
            _require(end <= len(body) and not any(body[start + 4 : end]))
            self._decides(at + start - 1, at + start)
            self._decides(at + min(start + 4, end), at + end)
            start = end + 1
        return places

    def _place_graykey(self, body: bytes, at: int) -> _Places:
        has_class = body[1] & _HAS_CLASS
        fixed = 6 if has_class else 2
        _require(body[0] == 1 and len(body) >= fixed)
        if body[1] & _HAS_ATTRIBUTES:
            _require(read_attributes(body[fixed:]) is not None)
            self.attributes = slice(at + fixed, at + len(body))
        self._decides(at, at + 2)
        self.is_graykey = True
        # Signed, as -1 is a class of Apple's.
        return {"protection_class": (at + 2, "i")} if has_class else {}

    def _compile(self, places: _Places) -> None:
        stored, layout = sorted(places, key=places.__getitem__), "<"
        for offset, code in map(places.__getitem__, stored):
            layout += f"{offset - struct.calcsize(layout)}x{code}"
        self._unpack = struct.Struct(layout).unpack_from
        # A name's first place is among the stored values, if it has one there.
        self._pick = itemgetter(*map([*stored, *_ABSENT].index, _ABSENT))


class Shapes:
    """Those that an archive has shown so far."""

    def __init__(self) -> None:
        self._by_length: dict[int, tuple[Shape, ...]] = {}

    def of(self, extra: bytes) -> Shape:
        number, known = int.from_bytes(extra, "little"), self._by_length.get(len(extra), ())
        for shape in known:
            if number & shape.mask == shape.pattern:
                return shape
        shape = Shape(extra)
        if len(extra) < _LONGEST_KEPT:
            self._by_length[len(extra)] = (shape, *known[: _SHAPES_PER_LENGTH - 1])
        return shape


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError


def read_attributes(data: bytes) -> dict[bytes, bytes] | None:
    """None if they are malformed."""
    found: dict[bytes, bytes] = {}
    end = _NUMBER.size
    try:
        for _ in range(_NUMBER.unpack_from(data)[0]):
            start = end + _NUMBER.size
            end = start + _NUMBER.unpack_from(data, end)[0]
            name, separator, value = data[start:end].partition(b"\0")
            if end > len(data) or not separator or name in found:
                return None
            found[name] = value
    except struct.error:
        return None
    return found


def device_of(extra: bytes) -> int | None:
    bodies = [body for tag, body in extra_fields(extra) if tag == _INODE and len(body) == 12]
    return int.from_bytes(bodies[-1][8:], "little") if bodies else None


def stored_hashes(extra: bytes) -> dict[str, str]:
    """By algorithm. A local header, which is all that a salvaged member may have, holds zeros."""
    return {
        _HASHES[tag][0]: body.hex()
        for tag, body in extra_fields(extra)
        if tag in _HASHES and len(body) == _HASHES[tag][1] and any(body)
    }
