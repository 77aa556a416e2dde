"""ISO 9660, with Joliet and Rock Ridge."""

from __future__ import annotations

from fsmount.disks.filesystems.iso.filesystem import Iso
from fsmount.disks.filesystems.iso.records import SECTOR
from fsmount.disks.volume import Volume
from fsmount.doubts import Kind
from fsmount.errors import SourceError

KIND = Iso.kind
_FIRST, _MOST = 16, 64
_PRIMARY, _SUPPLEMENTARY, _END = 1, 2, 255
_UDF = b"NSR0"
_JOLIET = (b"%/@", b"%/C", b"%/E")


def find(volume: Volume, spare: bool) -> Iso | None:
    """Joliet's descriptor serves as the copy of the first."""
    primary = joliet = None
    for number in range(_FIRST + spare, _FIRST + _MOST):
        descriptor = volume.peek(number * SECTOR, SECTOR)
        if descriptor[1:6] != b"CD001":
            if not (primary or joliet):
                return None
            if isinstance(volume.damage, SourceError):
                raise volume.damage
            volume.caution(Kind.DAMAGED_FOLDER, "has lost a descriptor, and perhaps its long names")
            break
        if descriptor[0] == _END:
            if volume.peek((number + 2) * SECTOR + 1, 4) == _UDF:
                what = "also has a UDF file system, whose files may differ and are not shown"
                volume.caution(Kind.FEATURE_IGNORED, what)
            break
        if descriptor[0] == _PRIMARY:
            primary = primary or descriptor
        elif descriptor[0] == _SUPPLEMENTARY and descriptor.startswith(_JOLIET, 88):
            joliet = joliet or descriptor
    if joliet and not primary:
        volume.caution(Kind.DAMAGED_FOLDER, "has lost its first tree, and any names only in that")
    return Iso(volume, primary, joliet) if primary or joliet else None
