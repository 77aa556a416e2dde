"""What one segment file holds, in the terms that E01 and Ex01 share."""

from __future__ import annotations

import struct
from dataclasses import dataclass, field
from enum import Enum

from fsmount.doubts import Kind
from fsmount.errors import DamageError, LimitError, SourceError
from fsmount.formats.ewf import headers, limits
from fsmount.formats.ewf.codec import is_summed
from fsmount.formats.ewf.tables import Table
from fsmount.limits import KIB
from fsmount.streams.gather import read_around
from fsmount.streams.places import Source

_READ_AT_ONCE = 4 * KIB


class Ending(Enum):
    NEXT = "next"
    DONE = "done"
    LOST = "lost"


@dataclass(frozen=True)
class Geometry:
    """A count is 0 where the writer did not know it."""

    sector_size: int
    sectors_per_chunk: int
    sectors: int
    chunks: int
    media: str = ""
    guid: bytes = b""
    is_smart: bool = False

    @property
    def chunk_size(self) -> int:
        return self.sector_size * self.sectors_per_chunk

    def contradicts(self, other: Geometry) -> bool:
        facts = ("sector_size", "sectors_per_chunk", "sectors", "guid")
        pairs = ((getattr(self, fact), getattr(other, fact)) for fact in facts)
        return any(ours and theirs and ours != theirs for ours, theirs in pairs)


@dataclass
class Gap:
    """A place among the tables where some may have been lost."""

    reason: str
    # A file and an offset, where chunks follow whose table was never written or was cut off.
    loose: tuple[Source, int] | None = None


@dataclass
class Fault:
    kind: Kind
    message: str
    fails_checksum: bool = True


@dataclass
class Segment:
    file: Source
    number: int
    ending: Ending = Ending.LOST
    tables: list[Table | Gap] = field(default_factory=list)
    geometries: list[Geometry] = field(default_factory=list)
    case: dict[str, str] = field(default_factory=dict)
    hashes: list[tuple[str, str]] = field(default_factory=list)  # algorithm, digest
    read_errors: list[tuple[int, int]] = field(default_factory=list)  # first sector, count
    faults: list[Fault] = field(default_factory=list)
    hashed_sections: int = 0  # of an Ex01, that have an MD5 of their own
    _window: tuple[int, bytes] = (0, b"")

    @property
    def name(self) -> str:
        return self.file.place.name

    def read(self, offset: int, length: int) -> bytes:
        """Less at the end of the file. Neighbouring small records cost one read of it.

        A bad sector of the medium is a fault, and reads as zeros, which pass no checksum.
        """
        start, data = self._window
        length = min(length, self.file.size - offset)
        if length <= 0:
            return b""
        if not start <= offset <= start + len(data) - length:
            ample = min(max(length, _READ_AT_ONCE), self.file.size - offset)
            try:
                start, data = offset, bytes(self.file.read(offset, ample))
            except SourceError:
                data, failures = read_around(self.file, offset, offset + length)
                for failure in failures[:1]:
                    self.fault(Kind.DAMAGED_INDEX, f"at byte {failure.start}, {failure}")
                return data
            self._window = start, data
        return data[offset - start : offset - start + length]

    def finish(self) -> Segment:
        self._window = 0, b""
        return self

    def fault(self, kind: Kind, message: str, fails_checksum: bool = True) -> None:
        self.faults.append(Fault(kind, f"{self.name}: {message}", fails_checksum))

    def lose(self, kind: Kind, message: str) -> Gap:
        """Note damage that may have taken tables with it."""
        self.fault(kind, message)
        self.tables.append(gap := Gap(self.faults[-1].message))
        return gap

    def text(self, what: str, start: int, end: int) -> str | None:
        """The content of a compressed text section, or None and a fault."""
        try:
            return headers.inflate(self.read(start, limits.TEXT_SIZE.check(end - start)))
        except (DamageError, LimitError) as error:
            is_corrupt = isinstance(error, DamageError)
            self.fault(Kind.ODD_FIELD, f"its {what} is not used: {error}", is_corrupt)
            return None

    def fields(self, what: str, start: int, end: int) -> dict[str, str]:
        """A header that does not parse costs its own fields, and nothing else."""
        text = self.text(what, start, end)
        fields = headers.parse(text) if text else {}
        if fields is None:
            self.fault(Kind.ODD_FIELD, f"its {what} does not parse, and is not used", False)
        return fields or {}

    def add_hashes(self, start: int, summed: int, *fields: tuple[str, int, int]) -> None:
        """Each field is an algorithm and where its digest lies, in `summed` bytes."""
        body = self.read(start, summed + 4)
        if not is_summed(body, summed):
            self.fault(Kind.NOT_VERIFIED, "a stored hash fails its own checksum, and is not used")
            return
        digests = ((algorithm, body[first:stop]) for algorithm, first, stop in fields)
        self.hashes += [(algorithm, digest.hex()) for algorithm, digest in digests if any(digest)]

    def add_read_errors(self, start: int, summed: int, head_size: int, entry: str) -> None:
        """A head with the count, the entries, and a checksum after each of the two."""
        head = self.read(start, summed + 4)
        if is_summed(head, summed):
            count = limits.READ_ERRORS.check(int.from_bytes(head[:4], "little"))
            size = count * struct.calcsize(entry)
            entries = self.read(start + head_size, size + 4)
            if not count or is_summed(entries, size):
                self.read_errors += struct.iter_unpack(entry, entries[:size])
                return
        self.fault(Kind.ODD_FIELD, "the list of the imager's read errors fails its checksum")
