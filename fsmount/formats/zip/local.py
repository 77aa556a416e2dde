"""Finds where a member's data starts. One wrong bit in its local header would shift all of it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from fsmount.errors import DamageError, SourceError
from fsmount.formats.zip import records
from fsmount.formats.zip.records import Member
from fsmount.streams.base import Bytes, Stream
from fsmount.streams.codecs import crc32
from fsmount.streams.deferred import Deferred

_SHORT_DESCRIPTOR, _WIDE_DESCRIPTOR = 16, 24
_LONGER_EXTRA = 64  # how much more than the directory a local header usually has


class Header(NamedTuple):
    method: int
    extra_start: int
    data_start: int


def read_header(stream: Stream, member: Member) -> Header:
    length = records.LOCAL.size + len(member.name)
    try:
        header = stream.read(member.offset, length)
    except SourceError:
        raise
    except DamageError:
        raise DamageError("the ZIP member lies outside the archive") from None
    magic, method, name_length, extra_length = records.LOCAL_BRIEF.unpack_from(header)
    if magic != records.LOCAL_MAGIC:
        raise DamageError("the ZIP member's header is missing or damaged")
    if name_length != len(member.name) or not header.endswith(member.name):
        raise DamageError("the ZIP member's header is damaged: its name is not the directory's")
    return Header(method, member.offset + length, member.offset + length + extra_length)


def read_extra(stream: Stream, header: Header) -> bytes:
    return bytes(stream.read(header.extra_start, header.data_start - header.extra_start))


def fits(stream: Stream, member: Member, header: Header, is_start: Callable[[int], bool]) -> bool:
    """Whether the data, placed by this header, ends just where the next thing starts.

    `is_start` says whether a member or the directory starts at an offset. It is slow.
    """
    if header.method != member.method:
        return False
    end = header.data_start + member.packed_size
    try:
        after = bytes(stream.read(end, 8))
    except DamageError:
        after = b""
    if after == records.DESCRIPTOR_MAGIC + member.crc.to_bytes(4, "little"):
        return True
    extra = read_extra(stream, header) if header.data_start > header.extra_start else b""
    if not records.is_whole_extra(extra):
        return False
    if after.startswith(records.LOCAL_MAGIC) or is_start(end):
        return True
    # What follows may be damaged itself, which must not cost this member too.
    is_wide = records.ZIP64_EXTRA in dict(records.extra_fields(extra))
    descriptor = _WIDE_DESCRIPTOR if is_wide else _SHORT_DESCRIPTOR
    return bool(member.flags & records.DESCRIPTOR_FLAG) and is_start(end + descriptor)


class SmallMember(Stream):
    """A short stored member. It is read with its header at once, and its CRC-32 proves its place.

    If anything is amiss, `careful` opens it the slow way, which finds out what.
    """

    def __init__(self, source: Stream, member: Member, careful: Callable[[Member], Stream]) -> None:
        self.size = member.size
        self.plain = source.plain
        self._source = source
        self._member = member
        self._careful = careful
        self._content: Stream | None = None

    def read(self, offset: int, length: int) -> bytearray:
        whole = self._read_whole() if (offset, length) == (0, self.size) else None
        return whole or super().read(offset, length)

    def read_into(self, offset: int, buffer: memoryview) -> None:
        if self._content is None:
            whole, careful = self._read_whole(), partial(self._careful, self._member)
            self._content = Bytes(whole) if whole else Deferred(self.size, careful)
        self._content.read_into(offset, buffer)

    def _read_whole(self) -> bytearray | None:
        name, _, _, crc, _, size, offset, _, extra, _, _ = self._member
        name_end = records.LOCAL.size + len(name)
        length = min(name_end + len(extra) + _LONGER_EXTRA + size, self._source.size - offset)
        if length < name_end:
            return None
        try:
            data = self._source.read(offset, length)
        except DamageError:
            return None
        magic, _, name_length, extra_length = records.LOCAL_BRIEF.unpack_from(data)
        content = data[name_end + extra_length : name_end + extra_length + size]
        is_ours = magic == records.LOCAL_MAGIC and data.startswith(name, records.LOCAL.size)
        is_whole = name_length == len(name) and len(content) == size
        return content if is_ours and is_whole and crc32(content) == crc else None
