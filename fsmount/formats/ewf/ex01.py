"""Reads a segment of an Ex01. Each descriptor follows its section, so the chain runs backwards."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import NamedTuple

from fsmount.doubts import Kind
from fsmount.errors import OpenError
from fsmount.formats.ewf import limits
from fsmount.formats.ewf.codec import is_summed
from fsmount.formats.ewf.segment import Ending, Geometry, Segment
from fsmount.formats.ewf.tables import SizedTable
from fsmount.limits import MIB

_FILE_HEADER = struct.Struct("<10xH4x16s")  # codec, GUID
_DESCRIPTOR = struct.Struct("<IIQQ36x4x")  # type, flags, previous descriptor, size, checksum
_OWN_SIZE, _OWN_SIZE_AT = struct.pack("<I", _DESCRIPTOR.size), 24
_TABLE_HEAD = struct.Struct("<QI4x4x12x")  # first chunk, count, checksum
_DEVICE, _CASE, _TABLE, _ERRORS, _MD5, _SHA1, _KEYS = 1, 2, 4, 5, 8, 9, 11
_ENDINGS = {13: Ending.NEXT, 15: Ending.DONE}
_HASHED, _ENCRYPTED = 1, 2
_ZLIB, _BZIP2 = 1, 2
_MEDIA = {"r": "removable", "f": "fixed", "c": "optical", "m": "memory"}


class _Section(NamedTuple):
    type: int
    flags: int
    previous: int
    size: int
    end: int  # where its descriptor is

    @property
    def body(self) -> int:
        return self.previous + _DESCRIPTOR.size if self.previous else _FILE_HEADER.size


def read_segment(segment: Segment) -> None:
    codec, guid = _FILE_HEADER.unpack(segment.read(0, _FILE_HEADER.size))
    sections = list(_walk_back(segment))[::-1]
    if any(section.flags & _ENCRYPTED or section.type == _KEYS for section in sections):
        raise OpenError("it is an encrypted Ex01, which only EnCase can decrypt")
    if codec > _ZLIB:
        name = "bzip2" if codec == _BZIP2 else f"the unknown method {codec}"
        raise OpenError(f"it is an Ex01 compressed with {name}, which is not supported")
    for section in sections:
        start, end = section.body, section.end
        segment.hashed_sections += section.flags & _HASHED
        if section.type == _TABLE:
            _add_table(segment, section)
        elif section.type in (_DEVICE, _CASE):
            what = "case data" if section.type == _CASE else "device information"
            segment.case |= segment.fields(what, start, end)
        elif section.type == _MD5:
            segment.add_hashes(start, 16, ("md5", 0, 16))
        elif section.type == _SHA1:
            segment.add_hashes(start, 20, ("sha1", 0, 20))
        elif section.type == _ERRORS:
            segment.add_read_errors(start, 16, 32, "<QI4x")
    if sections:
        segment.ending = _ENDINGS.get(sections[-1].type, Ending.LOST)
    if segment.ending is Ending.LOST:
        segment.lose(Kind.TRUNCATED, "it is cut short, or its end is damaged")
    counts = [_number(segment.case.get(key, "")) for key in ("bp", "sb", "ts", "tb")]
    sector_size, per_chunk, sectors, chunks = counts
    media, guid = _MEDIA.get(segment.case.get("dt", ""), ""), guid if any(guid) else b""
    segment.geometries.append(Geometry(sector_size, per_chunk, sectors, chunks, media, guid))


def _number(text: str) -> int:
    return int(text) if text.isascii() and text.isdigit() and len(text) <= 20 else 0


def _walk_back(segment: Segment) -> Iterator[_Section]:
    last = at = segment.file.size - _DESCRIPTOR.size
    while at > 0:
        section = _section_at(segment, at)
        if section is None:
            if at != last:
                segment.lose(Kind.DAMAGED_INDEX, f"the section at byte {at} fails its checksum")
            section = _search_back(segment, at)
        if section is None:
            return
        yield section
        at = section.previous


def _section_at(segment: Segment, at: int) -> _Section | None:
    data = segment.read(at, _DESCRIPTOR.size)
    if not is_summed(data, _DESCRIPTOR.size - 4):
        return None
    section = _Section._make((*_DESCRIPTOR.unpack(data), at))
    return section if section.body + section.size <= at else None


def _search_back(segment: Segment, damaged: int) -> _Section | None:
    """The nearest descriptor that states its own place, which those on the disk do not."""
    for end in range(damaged + _OWN_SIZE_AT + len(_OWN_SIZE) - 1, 0, -MIB):
        start = max(_OWN_SIZE_AT, end - MIB - len(_OWN_SIZE))
        block = segment.read(start, end - start)
        found = block.rfind(_OWN_SIZE)
        while found >= 0:
            at = start + found - _OWN_SIZE_AT
            section = _section_at(segment, at)
            if section and at - section.body - section.size < 16:  # less its padding
                return section
            found = block.rfind(_OWN_SIZE, 0, found)
    return None


def _add_table(segment: Segment, section: _Section) -> None:
    head = segment.read(section.body, _TABLE_HEAD.size)
    entries = section.body + _TABLE_HEAD.size
    if is_summed(head, 16) and entries <= section.end:
        first, count = _TABLE_HEAD.unpack(head)
        if entries + SizedTable.ENTRY.size * count <= section.end:
            limits.TABLE_ENTRIES.check(count)
            segment.tables.append(SizedTable(segment.file, count, first, entries))
            return
    segment.lose(Kind.DAMAGED_INDEX, f"the table at byte {section.body} has a damaged head")
