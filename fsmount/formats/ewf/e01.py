"""Reads a segment of an E01 or S01: a chain of sections, each after its descriptor."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from fsmount.doubts import Kind
from fsmount.formats.ewf import headers, limits
from fsmount.formats.ewf.codec import is_summed
from fsmount.formats.ewf.segment import Ending, Gap, Geometry, Segment
from fsmount.formats.ewf.tables import Copy, OffsetTable
from fsmount.limits import MIB

_FILE_HEADER_SIZE = 13
_DESCRIPTOR = struct.Struct("<16sQQ40x4x")  # type, next descriptor, size, checksum
_VOLUME = struct.Struct("<B3xIIIQ40x16s")  # media, chunks, per chunk, sector size, sectors, GUID
_SMART_VOLUME = struct.Struct("<4xIIII")
_VOLUME_SUMMED, _SMART_VOLUME_SUMMED = 1048, 90
_TABLE_HEAD = struct.Struct("<I4xQ4x4x")  # count, base, checksum
_MEDIA = {0: "removable", 1: "fixed", 3: "optical", 16: "memory"}
_ENDINGS = {b"next": Ending.NEXT, b"done": Ending.DONE}
_KNOWN_TYPE = re.compile(
    rb"(?:header2?|volume|disk|data|sectors|table2?|error2|digest|x?hash|next|done)\0{9}"
)
_TABLE_TYPE = re.compile(rb"table2?\0{9}")


class _Section(NamedTuple):
    type: bytes
    at: int
    end: int
    size: int  # 0 if the writer set none

    @property
    def body(self) -> int:
        return self.at + _DESCRIPTOR.size


def read_segment(segment: Segment) -> None:
    fields: dict[bytes, dict[str, str]] = {b"header": {}, b"header2": {}}
    end, has_table = 0, False  # whether the latest chunks have had their table
    for section in _walk(segment):
        has_table = has_table and section.at == end and section.type != b"sectors"
        start, end = section.body, section.end
        if section.type in (b"table", b"table2"):
            _add_table(segment, section, is_copy=has_table and section.type == b"table2")
            has_table = True
        elif section.type in (b"volume", b"disk", b"data"):
            _add_geometry(segment, section)
        elif section.type in fields:
            found = segment.fields(section.type.decode(), start, end)
            fields[section.type] = fields[section.type] or found
        elif section.type == b"hash":
            segment.add_hashes(start, 32, ("md5", 0, 16))
        elif section.type == b"digest":
            segment.add_hashes(start, 76, ("md5", 0, 16), ("sha1", 16, 36))
        elif section.type == b"xhash":
            segment.hashes += headers.xml_hashes(segment.text("xhash", start, end) or "")
        elif section.type == b"error2":
            segment.add_read_errors(start, 516, 520, "<II")
    segment.case = fields[b"header"] | fields[b"header2"]


def _walk(segment: Segment) -> Iterator[_Section]:
    at, loose = _FILE_HEADER_SIZE, None
    while True:
        section = _section_at(segment, at)
        if section is None:
            resumed = _resume(segment, at)
            if resumed is None:
                message = f"it is cut short, or damaged from byte {min(at, segment.file.size)} on"
                segment.lose(Kind.TRUNCATED, message).loose = loose
                return
            segment.lose(Kind.DAMAGED_INDEX, f"the section at byte {at} fails its checksum")
            at, loose = resumed, None
        elif section.type in _ENDINGS:
            segment.ending = _ENDINGS[section.type]
            return
        elif section.end < section.body or section.size not in (0, section.end - at):
            # Readers that go by the size and by the offset would see two different disks.
            message = f"the section at byte {at} is damaged: its size and its next offset disagree"
            gap = segment.lose(Kind.DAMAGED_INDEX, f"{message}, so what follows is not used")
            gap.loose = (segment.file, section.body) if section.type == b"sectors" else None
            return
        else:
            is_table = section.type in (b"table", b"table2")
            # A table that holds its own chunks is of use even if the last of them are cut off.
            if section.end <= segment.file.size or (is_table and not loose):
                yield section
                loose = None if is_table else loose
            if section.type == b"sectors":
                loose = segment.file, section.body
            at = section.end


def _section_at(segment: Segment, at: int) -> _Section | None:
    data = segment.read(at, _DESCRIPTOR.size)
    if not is_summed(data, _DESCRIPTOR.size - 4):
        return None
    name, following, size = _DESCRIPTOR.unpack(data)
    return _Section(name.partition(b"\0")[0], at, following, size)


def _resume(segment: Segment, damaged: int) -> int | None:
    """The next descriptor that states its own place, which those of an E01 on the disk do not."""
    for at in _candidates(segment, damaged):
        section = _section_at(segment, at) if at > damaged else None
        if section and section.end in (at + section.size, at):
            return at
    return None


def _candidates(segment: Segment, damaged: int) -> Iterator[int]:
    data = segment.read(damaged, _DESCRIPTOR.size)
    if len(data) == _DESCRIPTOR.size:
        _, following, size = _DESCRIPTOR.unpack(data)
        yield from sorted((following, damaged + size))
    for start in range(damaged + 1, segment.file.size, MIB):
        block = segment.read(start, MIB + _DESCRIPTOR.size)
        # Only chunks make a long way, and only a table follows them. One word is far quicker.
        is_near = start == damaged + 1 or start + 2 * MIB >= segment.file.size
        types = _KNOWN_TYPE if is_near else _TABLE_TYPE
        yield from (start + match.start() for match in types.finditer(block))


def _add_table(segment: Segment, section: _Section, is_copy: bool) -> None:
    head = segment.read(section.body, _TABLE_HEAD.size)
    original = segment.tables[-1] if is_copy and segment.tables else None
    entries = section.body + _TABLE_HEAD.size
    what = f"the table at byte {section.at}"
    count, base = _TABLE_HEAD.unpack(head.ljust(_TABLE_HEAD.size, b"\0"))
    if not is_summed(head, _TABLE_HEAD.size - 4) or entries + 4 * count > section.end:
        if original is None:
            segment.lose(Kind.DAMAGED_INDEX, f"{what} has a damaged head")
        elif isinstance(original, OffsetTable):
            segment.fault(Kind.BACKUP_USED, f"{what} has a damaged head, but is only a copy")
        return
    limits.TABLE_ENTRIES.check(count)
    copy = Copy(section.at, entries, section.end)
    if not isinstance(original, OffsetTable):
        if isinstance(original, Gap):
            segment.tables.pop()
            segment.faults = [each for each in segment.faults if each.message != original.reason]
            segment.fault(Kind.BACKUP_USED, f"{what} is used in place of one with a damaged head")
        segment.tables.append(OffsetTable(segment.file, count, base, copy))
    elif (original.count, original.base) == (count, base):
        original.copies.append(copy)
    else:
        segment.tables.pop()
        segment.lose(Kind.DAMAGED_INDEX, f"{what} differs from the one that it should copy")


def _add_geometry(segment: Segment, section: _Section) -> None:
    is_smart = section.end - section.body < _VOLUME_SUMMED + 4
    summed = _SMART_VOLUME_SUMMED if is_smart else _VOLUME_SUMMED
    body = segment.read(section.body, summed + 4)
    # Logicube leaves this checksum 0. Unchecked, the section is good for nothing.
    if section.type == b"data" and body[summed:] == bytes(4):
        return
    if not is_summed(body, summed):
        segment.fault(Kind.DAMAGED_INDEX, f"its {section.type.decode()} section fails its checksum")
    elif is_smart:
        chunks, per_chunk, sector_size, sectors = _SMART_VOLUME.unpack_from(body)
        segment.geometries.append(Geometry(sector_size, per_chunk, sectors, chunks, is_smart=True))
    else:
        media, chunks, per_chunk, sector_size, sectors, guid = _VOLUME.unpack_from(body)
        kind, guid = _MEDIA.get(media, ""), guid if any(guid) else b""
        segment.geometries.append(Geometry(sector_size, per_chunk, sectors, chunks, kind, guid))
