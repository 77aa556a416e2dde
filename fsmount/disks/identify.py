"""Tells which file system a volume holds."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module

from fsmount.disks.faults import FAULTS, cause
from fsmount.disks.filesystems.base import FileSystem, Pool
from fsmount.disks.layers import bitlocker
from fsmount.disks.volume import Volume
from fsmount.doubts import Kind
from fsmount.errors import SourceError

# Each has `find(volume, spare)`, which gives None unless its signature is there, and with
# `spare` looks for the copy of its header instead. The first wins, and the rest are not loaded.
_FILE_SYSTEMS = ("apfs", "ntfs", "fat", "ext", "hfs", "iso", "ufs")
# offset, magic, name
_UNSUPPORTED = (
    (0, b"LUKS\xba\xbe", "LUKS"),
    (512, b"LABELONE", "LVM"),
    (0, b"XFSB", "XFS"),
    (3, b"ReFS\0\0\0\0", "ReFS"),
    (32769, b"BEA01", "UDF"),
    (65600, b"_BHRfS_M", "Btrfs"),
    (4086, b"SWAPSPACE2", "swap"),
)


@dataclass
class Contents:
    kind: str | None = None  # known, perhaps, even if it cannot be opened
    opened: FileSystem | Pool | None = None
    fault: str | None = None  # why a file system that we read did not open


def identify(volume: Volume) -> Contents:
    """If nothing opens, `volume.damage` says whether something could not be read."""
    for offset, magic, name in _UNSUPPORTED:
        if volume.peek(offset, len(magic)) == magic:
            return Contents(name)
    if bitlocker.is_here(volume):  # it may pass for FAT
        return Contents(bitlocker.KIND)
    failed = Contents()
    for spare in (False, True):
        for name in _FILE_SYSTEMS:
            module = import_module(f"fsmount.disks.filesystems.{name}")
            try:
                opened = module.find(volume, spare)
            except SourceError as failure:
                volume.note(failure)
            except FAULTS as fault:
                if not failed.kind and not spare:
                    failed = Contents(module.KIND, fault=cause(fault))
            else:
                if opened:
                    if spare:
                        volume.caution(Kind.BACKUP_USED, "has lost its header, so a copy is used")
                    return Contents(opened.kind, opened)
        if isinstance(volume.damage, SourceError):  # the true header may yet be read
            break
    return failed
