"""The clear volume as a map over the stored one and its decryption."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from fsmount.disks.ciphers import Cbc, Decrypted, SectorCipher, Xts
from fsmount.disks.layers.bitlocker.metadata import Metadata
from fsmount.disks.layers.bitlocker.used_space import Range, UsedSpace
from fsmount.disks.maps import FileMap
from fsmount.streams.base import Missing, Slice, Stream
from fsmount.streams.fill import ZEROS

CIPHERS: dict[int, Callable[[bytes, int], SectorCipher] | None] = {
    0: None,
    0x8002: Cbc,
    0x8003: Cbc,
    0x8004: Xts,
    0x8005: Xts,
}


def directly(stored: Stream, metadata: Metadata, used: UsedSpace, key: bytes) -> Stream:
    in_place = stored  # each sector as it would read if none had been moved
    if cipher := CIPHERS[metadata.cipher]:
        decrypted = Slice(Decrypted(stored, cipher(key, metadata.sector)), 0, stored.size)
        rest = (metadata.encrypted_size or stored.size, stored.size)
        in_place = _overlaid(decrypted, stored, [*used.plain, rest])
        if not used.is_complete:
            unknown = Missing(stored.size, "BitLocker's map of whether it is encrypted is lost")
            in_place = _overlaid(unknown, in_place, used.known)
    own = [*metadata.own_areas, *used.own_areas, metadata.moved]
    clear = FileMap(stored.size)
    clear.add(0, metadata.moved[1], in_place, metadata.moved[0])
    return clear.stream(_overlaid(in_place, ZEROS, own))


def _overlaid(under: Stream, over: Stream, ranges: Iterable[Range]) -> Stream:
    """The ranges may overlap."""
    shown = FileMap(under.size)
    for start, length in sorted(ranges):
        first = max(start, shown.end)
        if start + length > first:
            shown.fill(first, start + length - first, over)
    return shown.stream(under)
