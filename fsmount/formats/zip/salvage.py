"""Walks a ZIP from the front, for when its directory is lost."""

from __future__ import annotations

import re
from array import array
from collections.abc import Iterator

from fsmount.doubts import Kind
from fsmount.errors import DamageError
from fsmount.formats.zip import records
from fsmount.formats.zip.descriptors import Ending, described_at, find_ending, has_its_crc
from fsmount.formats.zip.directory import Directory
from fsmount.formats.zip.records import Member
from fsmount.formats.zip.window import Window
from fsmount.limits import STREAM_SIZE
from fsmount.progress import Progress
from fsmount.streams.base import Stream
from fsmount.text import byte_range, decode

_WRITTEN_TWICE = b"container.description"
_NOT_ZERO = re.compile(rb"[^\0]")


class Salvaged(Directory):
    """Whole members, in order, up to the first whose end cannot be found.

    Nothing past that is taken: it could not be told from a ZIP inside that member.
    """

    def __init__(self, stream: Stream, progress: Progress) -> None:
        super().__init__(stream, stream.size)
        self._offsets = array("Q")
        self._packed_sizes = array("Q")
        self._crcs = array("I")
        self._listed: dict[int, int] = {}  # where a member's directory record survives
        self._omits_descriptors = False  # pyaff4 announces them, and writes none
        self._marks: bool | None = None  # whether descriptors start with their mark
        window = Window(stream, progress)
        position = 0
        while position < stream.size and (following := self._step(window, position)):
            position = following
        message = f"its directory is lost; {len(self.sizes):,} members were found from the front"
        self.faults.insert(0, (Kind.SALVAGED, message))
        self.faults += [(Kind.DAMAGED_INDEX, str(failure)) for failure in window.failures[:1]]

    def member(self, index: int) -> Member:
        offset = self._offsets[index]
        if offset in self._listed:
            return self.record_at(self._listed[offset])
        fixed = self._stream.read(offset, records.LOCAL.size)
        if not fixed.startswith(records.LOCAL_MAGIC):
            raise DamageError("the archive has changed since it was opened")
        length = min(records.local_length(fixed), self._stream.size - offset)
        return records.parse_local(bytes(self._stream.read(offset, length)), offset)._replace(
            crc=self._crcs[index], packed_size=self._packed_sizes[index], size=self.sizes[index]
        )

    def members(self) -> Iterator[Member]:
        return map(self.member, range(len(self.sizes)))

    def _step(self, window: Window, position: int) -> int | None:
        """Take what starts at `position`, and return where the next thing does."""
        head = window.get(position, records.CENTRAL.size)
        if head.startswith(records.LOCAL_MAGIC):
            return self._take_member(window, position)
        if head.startswith(records.CENTRAL_MAGIC):
            return self._take_record(window, position)
        # A writer that appends may leave its earlier directory in the middle.
        if length := records.end_length(head):
            return position + length
        if head.startswith(bytes(4)):
            return window.find(_NOT_ZERO, position)
        if len(head) >= records.LOCAL.size or not records.may_start_record(head):
            where = byte_range(position, window.size)
            self.faults.append((Kind.TRUNCATED, f"{where} start no member, and are not shown"))
        return None

    def _take_member(self, window: Window, offset: int) -> int | None:
        fixed = window.get(offset, records.LOCAL.size)
        is_named = len(fixed) == records.LOCAL.size and (
            offset + len(fixed) + records.LOCAL_BRIEF.unpack(fixed)[2] <= window.size
        )
        if not is_named:
            message = f"it breaks off in the header of a member, at byte {offset}"
            self.faults.append((Kind.TRUNCATED, message))
            return None
        start = offset + records.local_length(fixed)
        member = records.parse_local(window.get(offset, start - offset), offset)
        ending = self._find_end(window, member, start) if start <= window.size else None
        if ending is None:
            self._add_cut(member, window.size - start)
            return None
        if ending.is_marked is not None:
            self._marks = ending.is_marked
        if not self._is_copy(member, ending):
            self._add(member, ending.crc, ending.packed_size, ending.size)
        return ending.following

    def _find_end(self, window: Window, member: Member, start: int) -> Ending | None:
        is_announced = bool(member.flags & records.DESCRIPTOR_FLAG)
        end = start + member.packed_size
        stated = Ending(member.crc, member.packed_size, member.size, end)
        if not member.packed_size:
            # A writer may leave zeros for the sizes, and be stopped before it returns to them.
            may_be_bare = self._omits_descriptors or member.name.endswith(b"/")
            if (may_be_bare or not is_announced) and member.method == records.STORED:
                after = window.get(start, 4)
                if records.may_start_record(after) and not member.size:
                    return stated
            return find_ending(window, member, start, self._marks) if is_announced else None
        if end > window.size:
            return None
        if is_announced:
            if ending := described_at(window, member, end):
                return ending
            if member.size and not member.crc:
                return None  # it was in the descriptor
            self._omits_descriptors = True
        # A copy may have been given its full length before it broke off.
        is_followed = records.may_start_record(window.get(end, 4))
        return stated if is_followed or has_its_crc(window, member, start, stated) else None

    def _take_record(self, window: Window, position: int) -> int | None:
        """What is left of the directory has more of a member than its header does."""
        fixed = window.get(position, records.CENTRAL.size)
        if len(fixed) < records.CENTRAL.size:
            return None
        end = position + len(fixed) + sum(records.CENTRAL_BRIEF.unpack_from(fixed)[2:])
        if end > window.size:
            return None
        try:
            listed = records.parse_member(window.get(position, end - position))
        except DamageError:
            return end
        index = self.by_name.get(listed.name)
        if index is not None and (listed.offset, listed.crc, listed.packed_size, listed.size) == (
            self._offsets[index],
            self._crcs[index],
            self._packed_sizes[index],
            self.sizes[index],
        ):
            self._listed[listed.offset] = position
        return end

    def _is_copy(self, member: Member, ending: Ending) -> bool:
        """c-aff4 writes its description twice, and lists it once."""
        first = self.by_name.get(member.name) if member.name == _WRITTEN_TWICE else None
        return first is not None and self._crcs[first] == ending.crc

    def _add_cut(self, member: Member, held: int) -> None:
        self.cut, self.cut_offset = len(self.sizes), member.offset
        # It must have a size, or there would be no read to fail.
        self._add(member, member.crc, member.packed_size, member.size or max(1, held))
        message = (
            f"the member {decode(member.name)} has no end, and cannot be read whole. "
            f"No member was found after byte {member.offset} of {self._stream.size:,}"
        )
        self.faults.append((Kind.TRUNCATED, message))

    def _add(self, member: Member, crc: int, packed_size: int, size: int) -> None:
        index = len(self.sizes)
        if self.by_name.setdefault(member.name, index) != index:
            self.repeats.append((member.name, index))
        self._offsets.append(member.offset)
        self._crcs.append(crc)
        self._packed_sizes.append(packed_size)
        self.sizes.append(min(size, STREAM_SIZE.most))
