"""Turns what the library says of a file into an entry, by each file system's own rules."""

from __future__ import annotations

import stat
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import pytsk3

from fsmount.disks import ext, fat, iso, ntfs
from fsmount.disks.content import DEFAULT_DATA
from fsmount.doubts import Kind
from fsmount.errors import DamageError
from fsmount.streams.base import Stream
from fsmount.text import encode
from fsmount.tree.metadata import SUPPLIED_FOLDER, UNKNOWN, Metadata, NtfsDetails, State, Times
from fsmount.tree.tree import Notes
from fsmount.tree.xattrs import LARGEST_VALUE

_KINDS = {
    "DIR": stat.S_IFDIR,
    "LNK": stat.S_IFLNK,
    "CHR": stat.S_IFCHR,
    "BLK": stat.S_IFBLK,
    "FIFO": stat.S_IFIFO,
    "SOCK": stat.S_IFSOCK,
}
_BY_METADATA = {int(getattr(pytsk3, f"TSK_FS_META_TYPE_{k}")): v for k, v in _KINDS.items()}
_BY_NAME = {int(getattr(pytsk3, f"TSK_FS_NAME_TYPE_{k}")): v for k, v in _KINDS.items()}
_HFS_FORK = int(pytsk3.TSK_FS_ATTR_TYPE_HFS_RSRC)
_HFS_XATTR = int(pytsk3.TSK_FS_ATTR_TYPE_HFS_EXT_ATTR)
# The library lists these parts of FAT and exFAT as if they were files.
_FAT_FURNITURE = (
    b" (Volume Label Entry)",
    b"$ALLOC_BITMAP",
    b"$UPCASE_TABLE",
    b"$EMPTY_VOLUME_LABEL",
    b"$VOLUME_GUID",
    b"$TEX_FAT",
    b"$ACCESS_CONTROL_TABLE",
)


class Locator(NamedTuple):
    """What it takes to find an entry's content again."""

    inode: int
    size: int = 0
    attribute: tuple[int, int] = DEFAULT_DATA
    link: bytes | None = None
    ntfs: NtfsDetails | None = None
    unreadable: str | None = None


class Described(NamedTuple):
    metadata: Metadata
    locator: Locator
    streams: Sequence[tuple[bytes, Described]] = ()
    notes: Notes | None = None
    doubt: tuple[Kind, str] | None = None
    can_enter: bool = True
    name: bytes | None = None  # where the library's is wrong


class Describer:
    def __init__(self, fs: Any, name: str, volume: Stream) -> None:
        self._name = name
        self._fs = fs
        self._volume = volume
        self._iso_offsets = lru_cache(1)(lambda folder: iso.offsets_in(fs.open_meta(folder)))
        self._fat = fat.DirectoryEntries(volume, name == "exFAT") if "FAT" in name else None
        self._ext = ext.Inodes(volume) if name.startswith("ext") else None
        self.has_wall_clock = name == "ISO 9660"
        digits = 9 if fs.info.flags & pytsk3.TSK_FS_INFO_FLAG_HAVE_NANOSEC else 0
        digits = 7 if name == "NTFS" else 2 if self._fat else digits
        self.time_digits: Times = (digits, digits, digits, digits)

    def ignored_feature(self) -> str | None:
        if self._ext and self._ext.needs_recovery:
            return "has a journal that is not replayed, so its latest changes may not show"
        if self._name == "ISO 9660" and iso.has_rock_ridge(self._volume):
            return "has Rock Ridge names, modes and symlinks, which are not shown"
        return None

    def lists_itself(self, folder: int) -> bool:
        """Whether a sound folder has a `.`. The library takes a wiped one for empty."""
        return self._ext is not None and not self._ext.is_inline(folder)

    def is_entry(self, file: Any, name: bytes) -> bool:
        return not (self._fat and name.endswith(_FAT_FURNITURE))

    def orphans(self, file: Any) -> Described:
        """The library's own folder for deleted files whose names are lost."""
        return Described(SUPPLIED_FOLDER, Locator(file.info.meta.addr))

    def describe(self, file: Any, name: bytes, parent: int, deleted: bool = False) -> Described:
        if deleted and file.info.meta is None and self._name == "NTFS":
            file = ntfs.freed_record(self._fs, file) or file
        meta = file.info.meta
        # Where it cannot read an inode, the library may also give one that is all zeros.
        if meta is None or (not meta.addr and file.info.name and file.info.name.meta_addr):
            return self._name_only(file, deleted)
        reused = deleted and bool(meta.flags & pytsk3.TSK_FS_META_FLAG_ALLOC)
        size = max(0, meta.size)
        metadata = Metadata(
            _BY_METADATA.get(int(meta.type), stat.S_IFREG) | int(meta.mode) & 0o7777,
            size,
            state=State.DELETED_REALLOC if reused else State.DELETED if deleted else State.PRESENT,
            recorded_size=size,
            inode=meta.addr,
            uid=meta.uid,
            gid=meta.gid,
            links=max(0, meta.nlink),
            atime=meta.atime * 10**9 + meta.atime_nano,
            mtime=meta.mtime * 10**9 + meta.mtime_nano,
            ctime=meta.ctime * 10**9 + meta.ctime_nano,
            btime=meta.crtime * 10**9 + meta.crtime_nano,
        )
        entry = Described(metadata, Locator(meta.addr, size), can_enter=not reused)
        try:
            if self._name == "NTFS":
                return _ntfs(entry, ntfs.inspect(file, name, parent), meta.seq)
            if self._fat:
                return self._mend_fat(_fat(entry), self._fat, name)
            if self._name == "ISO 9660":
                return self._mend_iso(entry, parent)
            if stat.S_ISLNK(metadata.mode):
                entry = entry._replace(locator=entry.locator._replace(link=_link(meta)))
            if self._name == "HFS+":
                return _hfs(entry, file)
            if self._ext:
                times = self._ext.times(meta.addr, metadata.times)
                return entry._replace(metadata=metadata.with_times(times))
        except (OSError, DamageError):
            return entry._replace(
                doubt=(Kind.DAMAGED_FOLDER, "has attributes or times that cannot be read")
            )
        return entry

    def _mend_fat(self, entry: Described, entries: fat.DirectoryEntries, name: bytes) -> Described:
        inode = entry.metadata.inode
        if inode < fat.FIRST_INODE:  # the root has no directory entry
            return entry
        times, are_possible = entries.times(inode)
        entry = entry._replace(metadata=entry.metadata.with_times(times))
        if true_name := entries.short_name(inode, name):
            doubt = f"has only a short name, in an unknown code page; {fat.CODE_PAGE} is taken"
            entry = entry._replace(name=true_name, doubt=(Kind.RENAMED, doubt))
        if not are_possible:
            return entry._replace(doubt=(Kind.ODD_FIELD, "has an impossible time, shown as 0"))
        return entry

    def _mend_iso(self, entry: Described, parent: int) -> Described:
        metadata = entry.metadata
        if not stat.S_IMODE(metadata.mode):  # none is recorded
            metadata = _ownerless(metadata, metadata.mode, 0o555, metadata.size)
        offsets = self._iso_offsets(parent).get(metadata.btime // 10**9, set())
        if len(offsets) == 1:
            metadata = metadata._replace(btime=metadata.btime - min(offsets) * 10**9)
        elif metadata.btime:
            doubt = "has a time whose offset from UTC is unclear; UTC is taken"
            entry = entry._replace(doubt=(Kind.TIME_AMBIGUOUS, doubt))
        return entry._replace(metadata=metadata)

    def _name_only(self, file: Any, deleted: bool) -> Described:
        name = file.info.name
        mode = _BY_NAME.get(int(name.type), stat.S_IFREG)
        state = State.DELETED if deleted else State.METADATA_ONLY
        return Described(
            Metadata(mode, state=state, inode=name.meta_addr),
            Locator(name.meta_addr, unreadable="its metadata cannot be read"),
            doubt=(Kind.DAMAGED_FOLDER, "has only a name: its metadata cannot be read"),
            can_enter=False,
        )


def _link(meta: Any) -> bytes | None:
    with suppress(UnicodeError):  # then the target is read as content
        return encode(meta.link) if isinstance(meta.link, str) else meta.link
    return None


def _ownerless(metadata: Metadata, kind: int, permissions: int, size: int) -> Metadata:
    return metadata._replace(
        mode=kind | permissions, uid=UNKNOWN, gid=UNKNOWN, size=size, recorded_size=size
    )


def _fat(entry: Described) -> Described:
    kind = stat.S_IFMT(entry.metadata.mode)
    permissions = 0o777 if entry.metadata.mode & stat.S_IWUSR else 0o555
    size = 0 if kind == stat.S_IFDIR else entry.metadata.size
    return entry._replace(metadata=_ownerless(entry.metadata, kind, permissions, size))


def _ntfs(entry: Described, found: ntfs.NtfsFile, sequence: int) -> Described:
    number, size = found.data or (-1, 0)
    kind = stat.S_IFLNK if found.link else stat.S_IFMT(entry.metadata.mode)
    metadata = _ownerless(entry.metadata, kind, found.permissions, size).with_times(found.times)
    details = NtfsDetails(sequence, found.file_name_times)
    locator = Locator(
        metadata.inode, size, (ntfs.DATA, number), found.link, details, found.unreadable
    )
    entry = entry._replace(
        metadata=metadata._replace(size=len(found.link)) if found.link else metadata,
        locator=locator,
        notes=Notes({}, {b"junction": found.junction}) if found.junction else None,
        doubt=(Kind.UNREADABLE_FILE, f"cannot be read: {found.unreadable}")
        if found.unreadable
        else None,
    )
    streams = [(name, _stream(entry, (ntfs.DATA, n), length)) for name, n, length in found.streams]
    return entry._replace(streams=streams)


def _hfs(entry: Described, file: Any) -> Described:
    streams, xattrs = [], {}
    for info in [attribute.info for attribute in file]:
        kind = int(info.type)
        if kind == _HFS_FORK and info.size:
            streams.append((b"rsrc", _stream(entry, (kind, info.id), info.size)))
        elif kind == _HFS_XATTR and info.name:
            length = min(info.size, 16 * LARGEST_VALUE)
            xattrs[info.name] = file.read_random(0, length, kind, info.id) if length else b""
    return entry._replace(streams=streams, notes=Notes(xattrs, {}) if xattrs else None)


def _stream(owner: Described, attribute: tuple[int, int], size: int) -> Described:
    mode = stat.S_IFREG | stat.S_IMODE(owner.metadata.mode)
    details = owner.locator.ntfs and owner.locator.ntfs._replace(file_name_times=None)
    return Described(
        owner.metadata._replace(mode=mode, size=size, recorded_size=size, links=1),
        Locator(owner.locator.inode, size, attribute, ntfs=details),
    )
