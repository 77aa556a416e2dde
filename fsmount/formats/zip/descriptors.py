"""Finds the end of a member whose sizes are stated only after its data, in a descriptor."""

from __future__ import annotations

import re
import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from fsmount.formats.zip import records
from fsmount.formats.zip.records import Member
from fsmount.formats.zip.window import Window
from fsmount.limits import MIB
from fsmount.streams.codecs import crc32

# CRC, packed size, size. The wide form goes first, as it may start like the short one.
_FORMS = (struct.Struct("<IQQ"), struct.Struct("<III"))
_MARK = len(records.DESCRIPTOR_MAGIC)
_LONGEST = _MARK + _FORMS[0].size
# A descriptor's mark is optional. One without it is known by the record that follows.
_LANDMARK = re.compile(rb"PK(?:\x07\x08|\x03\x04|\x01\x02)")
# GrayKey follows a descriptor with the member's SHA-256, and perhaps its SHA-1 and MD5.
_TRAILERS = (0, 32, 68, 48, 52)


class Ending(NamedTuple):
    crc: int
    packed_size: int
    size: int
    following: int  # where the next record starts
    is_marked: bool | None = None  # None if there is no descriptor


class _Sum:
    """The CRC-32 and size of what the packed bytes so far stand for, where we can tell."""

    def __init__(self, member: Member, start: int) -> None:
        self.position = start
        self._crc = self._size = 0
        self._inflater = zlib.decompressobj(-zlib.MAX_WBITS) if member.method else None
        self._is_known = not member.flags & records.ENCRYPTED_FLAG and (
            member.method in (records.STORED, records.DEFLATED)
        )

    def reach(self, window: Window, end: int) -> None:
        if end > self.position:
            self._add(window.ahead(self.position, end - self.position)[: end - self.position])
            self.position = end

    def _add(self, data: memoryview) -> None:
        if not self._inflater:
            self._crc, self._size = crc32(data, self._crc), self._size + len(data)
            return
        packed: bytes | memoryview = data
        try:
            while self._is_known and not self._inflater.eof:
                plain = self._inflater.decompress(packed, MIB)
                self._crc, self._size = crc32(plain, self._crc), self._size + len(plain)
                packed = self._inflater.unconsumed_tail
                if len(plain) < MIB and not packed:
                    break
        except zlib.error:
            self._is_known = False  # reading the member will say so

    def allows(self, ending: Ending) -> bool:
        if self._inflater and self._is_known and not self._inflater.eof:
            return False
        return not self._is_known or (ending.crc, ending.size) == (self._crc, self._size)


def find_ending(window: Window, member: Member, start: int, marks: bool | None) -> Ending | None:
    """The first descriptor whose sizes and CRC fit the bytes from `start` up to it.

    `marks` is whether this archive's descriptors have their mark, once that is known.
    """
    summed = _Sum(member, start)
    last_resort = None
    for end, fields in _candidates(window, start, summed):
        # With no mark, the descriptor of nothing is only zeros.
        if end == fields and (marks or (end == start and marks is None)):
            continue
        for ending in _readings(window, member, end, fields, end - start):
            summed.reach(window, end)
            if summed.position == end and (summed.allows(ending) or window.failed_in(start, end)):
                if followed := _followed(window, ending):
                    return followed
                # Either what came next is lost, or this is content that mimics a descriptor.
                if ending.packed_size and not last_resort:
                    last_resort = ending
    return last_resort


def described_at(window: Window, member: Member, end: int) -> Ending | None:
    """The descriptor of a member whose header has stated its sizes."""
    fields = end + _MARK * (window.get(end, _MARK) == records.DESCRIPTOR_MAGIC)
    readings = _readings(window, member, end, fields, member.packed_size)
    ending = next((each for each in readings if each.size == member.size), None)
    return ending and (_followed(window, ending) or ending)


def has_its_crc(window: Window, member: Member, start: int, ending: Ending) -> bool:
    summed = _Sum(member, start)
    while summed.position < ending.following:
        summed.reach(window, min(summed.position + MIB, ending.following))
    return summed.allows(ending)


def _candidates(window: Window, start: int, summed: _Sum) -> Iterator[tuple[int, int]]:
    """Where the data may end, and where the descriptor's fields then are. Sums on the way."""
    position = start
    while position < window.size:
        data = window.ahead(position, 4 * _LONGEST)
        match = _LANDMARK.search(data)
        # A landmark may straddle the end of what is at hand.
        at = position + (match.start() if match else len(data))
        if not match and at < window.size:
            position = at - _MARK
            summed.reach(window, position - _LONGEST)
            continue
        summed.reach(window, at - _LONGEST)
        if match and match[0] == records.DESCRIPTOR_MAGIC:
            yield at, at + _MARK
        else:
            ends = (at - form.size for form in _FORMS)
            yield from ((end, end) for end in ends if end >= summed.position)
        position = at + _MARK


def _readings(
    window: Window, member: Member, end: int, fields: int, packed_size: int
) -> Iterator[Ending]:
    data = window.get(fields, _FORMS[0].size)
    for form in _FORMS:
        if len(data) >= form.size:
            crc, stated, size = form.unpack_from(data)
            if stated == packed_size and (size == stated or member.method != records.STORED):
                yield Ending(crc, stated, size, fields + form.size, fields > end)


def _followed(window: Window, ending: Ending) -> Ending | None:
    """The same ending, past any trailer, if a record or the end of the archive comes next."""
    after = window.get(ending.following, max(_TRAILERS) + _MARK)
    for length in _TRAILERS:
        if length <= len(after) and records.may_start_record(after[length:]):
            return ending._replace(following=ending.following + length)
    return None
