"""An open ZIP archive, whose members are streams."""

from __future__ import annotations

from functools import lru_cache

from fsmount import limits
from fsmount.doubts import Kind
from fsmount.errors import DamageError, UnsupportedError
from fsmount.evidence.container import Container
from fsmount.formats.zip import records
from fsmount.formats.zip.directory import Directory, locate
from fsmount.formats.zip.records import Member
from fsmount.streams import inflate
from fsmount.streams.base import Slice, Stream
from fsmount.streams.inflate import InflatedStream
from fsmount.streams.places import Place

_USUAL_RECORD = 512
# Long deflated members keep their checkpoints between one opening and the next.
_INFLATERS_KEPT = 16
_BEST_DEFLATE_RATIO = 1032
_METHODS = {9: "Deflate64", 12: "bzip2", 14: "LZMA", 93: "Zstandard", 95: "XZ", 99: "AES"}


class ZipArchive:
    def __init__(self, stream: Stream, place: Place, container: Container) -> None:
        self.stream = stream
        self.place = place
        self.path = place.path
        self._decoding = container.decoding
        location = locate(stream)
        self.comment = location.comment
        self._data_end = location.start
        container.progress.begin(f"Reading {place.name}", location.end - location.start)
        directory = Directory(stream, location, container.progress)
        self.by_name = directory.by_name
        self.repeats = directory.repeats
        self.sizes = directory.sizes
        self._positions = directory.positions
        self._long_inflater = lru_cache(_INFLATERS_KEPT)(self._inflater)
        # Writers without ZIP64 let the count wrap around.
        if directory.unreadable_bytes or (location.entries - len(self.sizes)) % 0x10000:
            container.doubts.add(
                Kind.DAMAGED_INDEX,
                f"the ZIP directory of {self.path} is damaged: it should list {location.entries:,} "
                f"members, and {len(self.sizes):,} could be read",
            )

    def member(self, index: int) -> Member:
        position = self._positions[index]
        record = self.stream.read(position, min(_USUAL_RECORD, self.stream.size - position))
        magic, _, name_length, extra_length, _ = records.CENTRAL_BRIEF.unpack_from(record)
        if magic != records.CENTRAL_MAGIC:
            raise DamageError(f"{self.path} has changed since it was opened")
        length = records.CENTRAL.size + name_length + extra_length
        if length > len(record):
            record = self.stream.read(position, length)
        return records.parse_member(bytes(record))

    def open(self, index: int) -> Stream:
        member = self.member(index)
        if member.method != records.DEFLATED:
            return self.content(member, self.stream)
        is_long = member.size > inflate.CHUNK_SIZE
        return self._long_inflater(member) if is_long else self._inflater(member)

    def _inflater(self, member: Member) -> Stream:
        return self.content(member, self.stream, member.crc)

    def content(self, member: Member, source: Stream, crc: int | None = None) -> Stream:
        """The member's bytes, read through `source`. If deflated, they are held to `crc`."""
        if member.flags & records.ENCRYPTED_FLAG:
            raise UnsupportedError("the ZIP member is encrypted, which fsmount does not support")
        if member.method not in (records.STORED, records.DEFLATED):
            method = _METHODS.get(member.method, f"method {member.method}")
            raise UnsupportedError(f"the ZIP member uses {method}, which fsmount does not support")
        # The local header's sizes are often wrong, but only it knows where the data starts.
        magic, name, extra = records.LOCAL.unpack(source.read(member.offset, records.LOCAL.size))
        if magic != records.LOCAL_MAGIC:
            raise DamageError("the ZIP member's header is missing")
        start = member.offset + records.LOCAL.size + name + extra
        packed = Slice(source, start, max(0, min(member.packed_size, self._data_end - start)))
        if member.method == records.STORED:
            return packed if packed.size == member.size else Slice(packed, 0, member.size)
        if member.size > (packed.size + 1) * _BEST_DEFLATE_RATIO:
            raise DamageError("the ZIP member is declared larger than its data could inflate to")
        return InflatedStream(self._decoding, packed, member.size, crc, (self, member, crc))

    def check_table(self, member: Member) -> None:
        """Refuse a member that would have to be parsed, and is a decompression bomb."""
        if member.size > 16 * limits.MIB:
            limits.INFLATION.check(member.size // max(1, member.packed_size))
