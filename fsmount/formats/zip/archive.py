"""An open ZIP archive, whose members are streams."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache, partial
from typing import Any

from fsmount import limits
from fsmount.doubts import Doubts
from fsmount.errors import DamageError, OpenError, UnsupportedError
from fsmount.evidence.container import Container
from fsmount.formats.zip import local, records
from fsmount.formats.zip.directory import CentralDirectory, Directory, locate
from fsmount.formats.zip.records import Member
from fsmount.formats.zip.salvage import Salvaged
from fsmount.streams import inflate
from fsmount.streams.base import Missing, Slice, Stream
from fsmount.streams.codecs import crc32
from fsmount.streams.deferred import Deferred
from fsmount.streams.inflate import InflatedStream
from fsmount.streams.places import Place
from fsmount.streams.reader import blocks
from fsmount.streams.summed import BAD_CRC, LAST_PART, Summed

# Long members keep their checkpoints, or their sum so far, between one opening and the next.
_INFLATERS_KEPT, _SUMS_KEPT = 16, 1024
_SMALL = 64 * limits.KIB
_BEST_DEFLATE_RATIO = 1032
_METHODS = {9: "Deflate64", 12: "bzip2", 14: "LZMA", 93: "Zstandard", 95: "XZ", 99: "AES"}
_SALVAGE = "To see what can be saved, use -o salvage"


class ZipArchive:
    """Members are numbered in the directory's order. Opening reads none of them."""

    def __init__(
        self,
        stream: Stream,
        place: Place,
        container: Container,
        doubts: Doubts | None = None,
        directory: Directory | None = None,
    ) -> None:
        """`doubts` takes the warnings about an archive that may not belong to the evidence."""
        self.stream = stream
        self.place = place
        self.path = place.path
        self._decoding = container.decoding
        self.directory = directory = directory or self._read_directory(container)
        # A format whose tree can be kept in an index sets this. It gives what else that needs.
        self.keep: Callable[[], dict[str, Any]] | None = None
        self.is_salvaged = isinstance(directory, Salvaged)
        self.comment = directory.comment
        self.by_name = directory.by_name
        self.repeats = directory.repeats
        self.sizes = directory.sizes
        self._long_inflater = lru_cache(_INFLATERS_KEPT)(self._checked)
        self._long_sum = lru_cache(_SUMS_KEPT)(self._checked)
        for kind, message in directory.faults:
            hint = "" if container.options.salvage else f". {_SALVAGE}"
            (doubts or container.doubts).add(kind, f"{self.path}: {message}{hint}")

    def _read_directory(self, container: Container) -> Directory:
        stream, progress = self.stream, container.progress
        listed = None
        if location := locate(stream):
            progress.begin(f"Reading {self.place.name}", location.end - location.start)
            listed = CentralDirectory(stream, location)
            listed.scan(progress)
            if not (listed.faults and container.options.salvage):
                return listed
        elif not container.options.salvage:
            raise OpenError(
                "this ZIP has no central directory at its end: it is an incomplete copy or "
                "acquisition, or bytes were added or lost since. Copy it again from the original. "
                + _SALVAGE
            )
        progress.begin(f"Salvaging {self.place.name}", stream.size)
        walked = Salvaged(stream, progress)
        if listed is None:
            return walked
        walked.comment = listed.comment
        return walked if len(walked.sizes) > len(listed.sizes) else listed

    def member(self, index: int) -> Member:
        return self.directory.member(index)

    def members(self) -> Iterator[tuple[int, Member]]:
        """Each number and member, far quicker than one by one. Raises DamageError."""
        return enumerate(self.directory.members())

    def facts(self) -> Iterator[records.Facts]:
        """Of each member in order, and quicker still."""
        return self.directory.facts()

    def is_cut(self, index: int) -> bool:
        """Whether it is the member in which a salvaged archive breaks off."""
        return index == self.directory.cut

    def local_extra(self, member: Member) -> bytes:
        """The extra fields of its own header, which may differ from the directory's."""
        return local.read_extra(self.stream, local.read_header(self.stream, member))

    def open(self, index: int, *, summed: bool = True) -> Stream:
        """A read through to the end fails there if the CRC-32 is wrong.

        That is too coarse for a stored member with checks of its own, so it need not be `summed`.
        """
        member = self.member(index)
        if member.method == records.DEFLATED:
            is_long = member.size > inflate.CHUNK_SIZE
            return self._long_inflater(member) if is_long else self._checked(member)
        if not summed:
            return self.content(member, self.stream)
        is_ordinary = not (member.method or member.flags & records.ENCRYPTED_FLAG)
        if is_ordinary and 0 < member.size <= _SMALL and index != self.directory.cut:
            return local.SmallMember(self.stream, member, self._checked)
        return self._long_sum(member) if member.size > LAST_PART else self._checked(member)

    def _checked(self, member: Member) -> Stream:
        stream = self.content(member, self.stream, member.crc)
        if member.crc and not member.size:
            raise DamageError(BAD_CRC)
        return Summed(stream, member.crc) if member.method == records.STORED else stream

    def content(self, member: Member, source: Stream, crc: int | None = None) -> Stream:
        """The member's bytes, read through `source`. If deflated, they are held to `crc`."""
        if member.flags & records.ENCRYPTED_FLAG:
            raise UnsupportedError("the ZIP member is encrypted, which fsmount does not support")
        if member.method not in (records.STORED, records.DEFLATED):
            method = _METHODS.get(member.method, f"method {member.method}")
            raise UnsupportedError(f"the ZIP member uses {method}, which fsmount does not support")
        if member.offset == self.directory.cut_offset:
            return self._cut_content(member, source)
        header = local.read_header(self.stream, member)
        stream = self._unpacked(member, source, header.data_start, crc)
        # A salvaged member was placed by its own header.
        if self.is_salvaged or local.fits(self.stream, member, header, self._is_start):
            return stream
        return Deferred(member.size, partial(self._proven, member, header.data_start, stream))

    def _unpacked(self, member: Member, source: Stream, start: int, crc: int | None) -> Stream:
        held = max(0, min(member.packed_size, self.directory.data_end - start))
        packed = Slice(source, start, held)
        if member.method == records.STORED:
            return packed if packed.size == member.size else Slice(packed, 0, member.size)
        if member.size > (packed.size + 1) * _BEST_DEFLATE_RATIO:
            raise DamageError("the ZIP member is declared larger than its data could inflate to")
        return InflatedStream(self._decoding, packed, member.size, crc, (self, member, crc))

    def _cut_content(self, member: Member, source: Stream) -> Stream:
        """Unless its header states a size, nothing shows which of the bytes are its own."""
        if member.method == records.STORED and member.packed_size:
            start = local.read_header(self.stream, member).data_start
            if start + member.size > self.stream.size:
                return self._unpacked(member, source, start, None)
        return Missing(member.size, "the archive breaks off in this member")

    def _proven(self, member: Member, start: int, stream: Stream) -> Stream:
        """For data that may be out of place. None of it is served until its sum is right."""
        crc = 0
        for block in blocks(self._unpacked(member, self.stream, start, None)):
            crc = crc32(block, crc)
        if crc != member.crc:
            raise DamageError("the ZIP member's header is damaged: its data is not where it says")
        return stream

    def _is_start(self, offset: int) -> bool:
        return offset == self.directory.data_end or offset in self._starts

    @cached_property
    def _starts(self) -> frozenset[int]:
        return frozenset(member.offset for member in self.directory.members())

    def check_table(self, member: Member) -> None:
        """Refuse a member that would have to be parsed, and is a decompression bomb."""
        if member.size > 16 * limits.MIB and member.method != records.STORED:
            limits.INFLATION.check(member.size // max(1, member.packed_size))
