"""Where a CLBX keeps its volumes, and which version it is."""

from __future__ import annotations

import re
from dataclasses import dataclass

import msgpack

from fsmount import limits
from fsmount.doubts import Doubts, Kind
from fsmount.errors import DamageError, OpenError
from fsmount.formats.zip.archive import ZipArchive
from fsmount.formats.zip.members import SummingReader
from fsmount.text import decode, decode_saved

# A copy that was unpacked and zipped again may have everything inside one top folder.
_TABLE = re.compile(rb"(/|[^/]+/|)metadata([^/]*)/metadata\.msgpack")
_VERSION = re.compile(rb"([^/]+/|)version")
_NUMBERED_VOLUME = re.compile(rb"filesystem[0-9]*/")
_KNOWN_MAJOR = "0"


@dataclass
class Volume:
    folder: bytes  # of its members, with the final slash
    table: int | None  # the member that holds its records
    mount_point: bytes = b"/"


@dataclass
class Landmarks:
    top: bytes  # the folder that holds the extraction
    suffixes: list[bytes]  # of the volumes that have a table, in stored order


def find_landmarks(archive: ZipArchive) -> Landmarks | None:
    """None if this ZIP is no CLBX."""
    marks = [name for name in archive.by_name if name.endswith((b"metadata.msgpack", b"version"))]
    tables = [match for name in marks if (match := _TABLE.fullmatch(name))]
    tops = [table[1] for table in tables]
    tops += [
        match[1]
        for name in marks
        if (match := _VERSION.fullmatch(name)) and _version_text(archive, name).startswith("CLBX-")
    ]
    if archive.is_salvaged and not tops:  # it may have broken off before any of those
        tops = [b"" for name in archive.by_name if _NUMBERED_VOLUME.match(name)][:1]
    if not tops or (not tables and _is_dump(archive)):
        return None
    top = min(tops, key=len)
    return Landmarks(top, [t[2] for t in tables if t[1] == top])


def _is_dump(archive: ZipArchive) -> bool:
    """UFED's other layout, which may state a CLBX version too."""
    has_dump = any(name.startswith(b"Dump/") for name in archive.by_name)
    return has_dump and not any(name.startswith(b"filesystem") for name in archive.by_name)


def _version_text(archive: ZipArchive, name: bytes) -> str:
    try:
        stream = archive.open(archive.by_name[name])
        return decode_saved(bytes(stream.read(0, min(stream.size, 256)))).strip("\0 \t\r\n")
    except DamageError:
        return ""


def read_version(archive: ZipArchive, top: bytes, doubts: Doubts) -> str | None:
    name = top + b"version"
    version = _version_text(archive, name) if name in archive.by_name else ""
    match = re.match(r"CLBX-([0-9]+)", version)
    if not match:
        doubts.add(Kind.NO_VERSION, "the archive states no CLBX version; it is read as 0.3")
        return None
    if match[1] != _KNOWN_MAJOR:
        raise OpenError(f"it is {version}, and fsmount reads only CLBX-{_KNOWN_MAJOR}.x")
    return version


def volume_of(archive: ZipArchive, top: bytes, suffix: bytes, doubts: Doubts) -> Volume:
    folder = b"%smetadata%s/" % (top, suffix)
    volume = Volume(
        b"%sfilesystem%s/" % (top, suffix), archive.by_name.get(folder + b"metadata.msgpack")
    )
    name = folder + b"filesystem.msgpack"
    try:
        volume.mount_point = _mount_point(archive, name)
    except DamageError as damage:
        kind = Kind.DAMAGED_INDEX if name in archive.by_name else Kind.MOUNT_POINT_ASSUMED
        if archive.is_salvaged and (volume.table is None or archive.is_cut(volume.table)):
            volume.mount_point = b"/filesystem" + suffix
        shown = f"{decode(volume.folder)} is shown at {decode(volume.mount_point)}"
        doubts.add(kind, f"{decode(name)}: {damage}; {shown}")
    return volume


def _mount_point(archive: ZipArchive, name: bytes) -> bytes:
    if name not in archive.by_name:
        raise DamageError("it is missing")
    limits.NOTE_SIZE.check(archive.sizes[archive.by_name[name]])
    reader = SummingReader(archive, archive.by_name[name])
    try:
        facts = msgpack.unpackb(reader.read(), raw=True, strict_map_key=False)
    except (ValueError, TypeError, msgpack.UnpackException):
        facts = None
    mount_point = facts.get(b"mount_point") or b"/" if isinstance(facts, dict) else None
    if not isinstance(mount_point, bytes) or not reader.is_intact():
        raise DamageError("it is damaged")
    return mount_point
