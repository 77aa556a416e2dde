"""Decides which subjects are images and which are files. No stream goes unshown."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache

from fsmount.errors import DamageError
from fsmount.formats.aff4.dialects import percent_decode
from fsmount.formats.aff4.graph import Subject
from fsmount.formats.aff4.maps import target_uris
from fsmount.formats.aff4.resolver import range_base
from fsmount.formats.aff4.volumeset import VolumeSet

FOLDER_TYPES = frozenset({"Folder", "FolderImage"})
_FILE_TYPES = FOLDER_TYPES | {"FileImage"}
_RAW_TYPES = frozenset(
    {
        "DiskImage",
        "VolumeImage",
        "MemoryImage",
        "ContiguousImage",
        "DiscontiguousImage",
        "APFSContainerImage",
    }
)
_SEGMENT_TYPES = frozenset({"ZipSegment", "zip_segment"})
_RECORD_TYPES = {
    "CaseDetails": "case_details",
    "CaseNotes": "case_notes",
    "caseNotes": "case_notes",
    "TimeStamps": "time_stamps",
    "Tool": "tools",
    "PhysicalMemoryMap": "memory_ranges",
}
_REFERENCES = frozenset({"dataStream", "dependentStream", "integrityStream", "mapGapDefaultStream"})
_URI_TAIL = re.compile(r"aff4://[^/]*/+(.+)", re.DOTALL)
# Rekall-era writers give a subject to every member, bevies and indexes too.
_STREAM_MEMBER = re.compile(r"(.+)/(?:[0-9]{8}(?:[./][\w.]+)?|map|idx|map[Pp]ath)", re.DOTALL)


@dataclass
class Catalog:
    images: list[Subject] = field(default_factory=list)
    files: list[str] = field(default_factory=list)  # by URI: there may be a million
    unmapped: list[Subject] = field(default_factory=list)  # streams whose map may be lost
    records: dict[str, list[Subject]] = field(default_factory=dict)


def is_memory(subject: Subject) -> bool:
    categories = subject.values("category")
    return "MemoryImage" in subject.type_names or any(
        category.endswith("memory/physical") for category in categories
    )


def original_name(subject: Subject) -> str | None:
    name = subject.path()
    if name is None and (match := _URI_TAIL.fullmatch(subject.uri)):
        return percent_decode(match[1])
    return name


def owner_of(uri: str) -> str | None:
    """The stream or map that a member of this name would belong to."""
    return match[1] if (match := _STREAM_MEMBER.fullmatch(uri)) else None


def take_stock(volumes: VolumeSet) -> Catalog:
    catalog = Catalog()
    loose: list[Subject] = []  # streams that may be only parts of others
    used: set[str] = set()
    for subject in volumes.graph:
        types, properties = subject.type_names, subject.properties
        for name in _REFERENCES.intersection(properties):
            used.update(range_base(uri) for uri in subject.values(name) if uri != subject.uri)
        if types & _FILE_TYPES:
            catalog.files.append(subject.uri)
        elif (
            "Image" in types
            or types & _RAW_TYPES
            or ("dataStream" in properties and not subject.uri.startswith("aff4:sha512:"))
            or is_memory(subject)
            or types & _SEGMENT_TYPES
            or (not types and subject.path() is not None)  # c-aff4's small files, until 2018
            or subject.map_dialect
            or (subject.stream_dialect and subject.number("size") is not None)
        ):
            loose.append(subject)
        if not types.isdisjoint(_RECORD_TYPES):
            for kind in sorted({_RECORD_TYPES[name] for name in types if name in _RECORD_TYPES}):
                catalog.records.setdefault(kind, []).append(subject)
    unused = [subject for subject in loose if subject.uri not in used]
    if any("Image" not in subject.type_names for subject in unused):
        used |= _parts_of_maps(volumes, unused)
    shown = [s for s in loose if s.uri not in used or ("Image" in s.type_names and _is_file(s))]
    # If every stream is part of another they form a loop, which opening them will report.
    is_map_lost = cache(lambda: any(_has_lost_map(volumes, subject) for subject in loose))
    for subject in shown if shown or catalog.files else loose:
        if _is_bare_stream(subject) and is_map_lost():
            catalog.unmapped.append(subject)
        elif _is_file(subject):
            catalog.files.append(subject.uri)
        else:
            catalog.images.append(subject)
    return catalog


def _parts_of_maps(volumes: VolumeSet, candidates: list[Subject]) -> set[str]:
    """The targets of every map, and the members of every stream."""
    owners = volumes.streams_and_maps()
    parts = set()
    for subject in owners:
        if subject.map_dialect:
            with suppress(DamageError):  # opening the map will report it
                targets = {range_base(uri) for uri in target_uris(volumes, subject)}
                parts |= targets - {subject.uri}
    owner_uris = {subject.uri for subject in owners}
    segments = (subject for subject in candidates if subject.type_names <= _SEGMENT_TYPES)
    return parts | {subject.uri for subject in segments if owner_of(subject.uri) in owner_uris}


def _is_bare_stream(subject: Subject) -> bool:
    """Nothing says that its bytes, by themselves, are a disk, memory or a file."""
    is_described = subject.type_names & (_RAW_TYPES | {"Image"}) or "category" in subject.properties
    return bool(subject.stream_dialect) and not is_described and subject.path() is None


def _has_lost_map(volumes: VolumeSet, subject: Subject) -> bool:
    if not subject.map_dialect:
        return False
    try:
        return not target_uris(volumes, subject) and subject.number("size") != 0
    except DamageError:
        return True


def _is_file(subject: Subject) -> bool:
    if subject.type_names & _RAW_TYPES or is_memory(subject):
        return False
    if subject.path() is not None or "category" in subject.properties:
        return original_name(subject) is not None
    is_image_of_map = "Image" in subject.type_names and subject.map_dialect
    if "dataStream" in subject.properties or is_image_of_map:
        return False
    return original_name(subject) is not None
