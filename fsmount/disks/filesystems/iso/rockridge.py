"""Rock Ridge: what Unix knows of a file, in the spare bytes of its record."""

from __future__ import annotations

import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field

from fsmount.disks import limits
from fsmount.disks.filesystems.iso.records import SECTOR, time_of
from fsmount.disks.volume import Volume
from fsmount.errors import DamageError

_SHARING_MARK = b"SP\x07\x01\xbe\xef"
_GOES_ON = 0x1
_SPECIAL_COMPONENTS = {0x2: b".", 0x4: b"..", 0x8: b""}
_MOST_PADDING = 3
_LONG_TIMES = 0x80
BIRTH, MODIFICATION, ACCESS, CHANGE = range(4)


@dataclass
class Unix:
    name: bytes | None = None
    link: bytes | None = None
    status: tuple[int, ...] | None = None  # mode, links, owner, group
    device: int = 0
    times: dict[int, int | None] = field(default_factory=dict)
    moved_to: int | None = None  # the block of a folder that was too deep to be here
    is_moved: bool = False  # it is listed where it was moved from
    packing: tuple[bytes, int] | None = None  # the method, and the size when it is unpacked


def _fields(volume: Volume, area: bytes, block_size: int) -> Iterator[tuple[bytes, bytes]]:
    for _ in range(limits.CONTINUATIONS.most):
        at, further = 0, None
        while at + 4 <= len(area) and area[at + 2] >= 4 and (tag := area[at : at + 2]) != b"ST":
            data = area[at + 4 : at + area[at + 2]]
            if tag == b"CE":
                further = struct.unpack_from("<I4xI4xI", data)
            yield tag, data
            at += area[at + 2]
        if len(area) - at > _MOST_PADDING and not any(area[at:]):
            raise DamageError("part of a Rock Ridge entry in it is wiped")
        if not further:
            return
        block, offset, length = further
        area = volume.read(block * block_size + offset, min(length, 4 * SECTOR))
        if length >= 4 and area[2] < 4:
            raise DamageError("the rest of its Rock Ridge entry is wiped")
    raise DamageError("its Rock Ridge entry goes on without end")


def is_used(volume: Volume, area: bytes, block_size: int) -> bool:
    """By the root's own record. Others than Rock Ridge may share its spare bytes."""
    fields = _fields(volume, area, block_size) if area.startswith(_SHARING_MARK) else ()
    return any(
        tag in (b"PX", b"RR") or (tag == b"ER" and data.startswith((b"RRIP", b"IEEE_"), 4))
        for tag, data in fields
    )


def read(found: Unix, volume: Volume, area: bytes, block_size: int) -> None:
    """Fills in `found`, as far as any damage."""
    components, goes_on = b"", False
    for tag, data in _fields(volume, area, block_size):
        match tag:
            case b"NM" if not data[0] & 0x6:
                found.name = (found.name or b"") + data[1:]
            case b"SL":
                components, goes_on = components + data[1:], bool(data[0] & _GOES_ON)
            case b"PX":
                found.status = struct.unpack_from("<I4xI4xI4xI", data)
            case b"PN":
                high, low = struct.unpack_from("<I4xI", data)
                # Writers split a whole device number, or give its two parts. Linux tells them so.
                found.device = os.makedev(high, low) if high else low
            case b"TF":
                size = 17 if data[0] & _LONG_TIMES else 7
                kinds = [kind for kind in range(4) if data[0] >> kind & 1]
                for place, kind in enumerate(kinds):
                    stamp = data[1 + place * size :][:size]
                    found.times[kind] = time_of(stamp) if len(stamp) == size else None
            case b"CL":
                (found.moved_to,) = struct.unpack_from("<I", data)
            case b"RE":
                found.is_moved = True
            case b"ZF" | b"Z2":
                found.packing = data[:2], struct.unpack_from("<4xI", data)[0]
    if found.name and 0 in found.name:
        found.name = None
        raise DamageError("a Rock Ridge name in it is wiped")
    if components:
        found.link = _target(components, goes_on)


def _target(components: bytes, goes_on: bool) -> bytes:
    target, at, is_open = b"", 0, True
    while at < len(components):
        flags, length = components[at : at + 2].ljust(2, b"\0")
        text = _SPECIAL_COMPONENTS.get(flags & ~_GOES_ON, components[at + 2 : at + 2 + length])
        target += text if is_open else b"/" + text
        is_open, at = bool(flags & _GOES_ON), at + 2 + length
    if at > len(components) or goes_on:
        raise DamageError("the target of a link in it is cut short")
    return target or b"/"
