"""The master file table: files, each with the attributes of all its records."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from fsmount.disks import limits
from fsmount.disks.faults import FAULTS, Sparing, cause, ignore
from fsmount.disks.filesystems.ntfs import records
from fsmount.disks.filesystems.ntfs.data import Clusters
from fsmount.disks.filesystems.ntfs.records import (
    DATA,
    FILE_NAME,
    IN_USE,
    LIST,
    NUMBER_BITS,
    Attribute,
    FileName,
    Record,
)
from fsmount.disks.maps import UNMAPPED, blocks_of
from fsmount.disks.volume import Volume
from fsmount.doubts import Kind
from fsmount.errors import DamageError
from fsmount.streams.base import Slice
from fsmount.streams.buffered import Buffered

# length, and the reference of the record that has the attribute
_LISTED = struct.Struct("<4xH10xQ")


class Geometry(NamedTuple):
    size: int
    cluster_size: int
    record_size: int
    mft_cluster: int
    mirror_cluster: int


@dataclass(slots=True)
class File:
    record: Record  # the base record
    attributes: list[Attribute]
    loss: str | None = None  # why some may be missing

    def pieces(self, kind: int, name: bytes = b"") -> list[Attribute]:
        found = [each for each in self.attributes if each.kind == kind and each.name == name]
        if found and found[0].value is not None:
            return found[:1]
        return sorted(found, key=lambda piece: piece.first)

    def names(self) -> Iterator[FileName]:
        for each in self.attributes:
            if each.kind == FILE_NAME and each.value:
                yield FileName.at(each.value)


class Mft:
    def __init__(self, volume: Volume, geometry: Geometry) -> None:
        self._record_size = geometry.record_size
        data = Slice(volume.stream, 0, geometry.size)
        self.clusters = Clusters(data, geometry.cluster_size, volume.decoding)
        try:
            own = self._first_record(volume, geometry.mft_cluster * geometry.cluster_size)
        except FAULTS as fault:
            cause(fault)
            own = self._first_record(volume, geometry.mirror_cluster * geometry.cluster_size)
            volume.caution(Kind.BACKUP_USED, "has lost the MFT's first record, so its copy is used")

        # The table's own further records lie in the part of it that is known by then.
        def map_table(file: File) -> None:
            table = self.clusters.content(file.pieces(DATA), hole=UNMAPPED)
            self._table = Buffered(Slice(table, 0, min(table.size, geometry.size)))

        file = File(own, list(own.attributes))
        map_table(file)
        self._add_further(file, map_table)

    def _first_record(self, volume: Volume, offset: int) -> Record:
        record = records.parse(0, volume.read(offset, self._record_size))
        if not any(
            each.kind == DATA and not each.first and each.runs for each in record.attributes
        ):
            raise DamageError("the first record of its MFT is corrupt")
        return record

    @property
    def count(self) -> int:
        return self._table.size // self._record_size

    def record(self, number: int) -> Record:
        size = self._record_size
        if number >= self.count:
            raise DamageError(f"there is no record {number} in the MFT")
        return records.parse(number, self._table.read(number * size, size))

    def file(self, number: int) -> File:
        return self._whole(self.record(number))

    def _whole(self, record: Record) -> File:
        file = File(record, record.attributes)
        for each in record.attributes:
            if each.kind == LIST:
                file.attributes = list(record.attributes)
                self._add_further(file, lambda _: None)
                break
        return file

    def value(self, pieces: list[Attribute]) -> bytes:
        size = limits.ATTRIBUTE_SIZE.check(pieces[0].size)
        return bytes(self.clusters.content(pieces).read(0, size))

    def _add_further(self, file: File, on_growth: Callable[[File], None]) -> None:
        def lost(why: str) -> None:
            file.loss = why

        own = file.record
        numbers: dict[int, None] = {}  # a set that keeps its order
        with Sparing(lost):
            listed, at = self.value(pieces) if (pieces := file.pieces(LIST)) else b"", 0
            while at < len(listed):
                length, reference = _LISTED.unpack_from(listed, at)
                if length < _LISTED.size:
                    raise DamageError("its list of attributes is corrupt")
                numbers[reference & NUMBER_BITS] = None
                at += length
        numbers.pop(own.number, None)
        for number in numbers:
            with Sparing(lost):
                further = self.record(number)
                is_in_step = not (further.flags ^ own.flags) & IN_USE
                if not further.base or further.base & NUMBER_BITS != own.number or not is_in_step:
                    raise DamageError(f"record {number} is no longer its own")
                file.attributes += further.attributes
                on_growth(file)

    def files(self) -> Iterator[File]:
        """All that can be read, in use or not."""
        for offset, raw in blocks_of(self._table.stream, self._record_size, ignore):
            if raw.startswith(b"FILE"):
                with Sparing(ignore):
                    record = records.parse(offset // self._record_size, raw)
                    if not record.base:
                        yield self._whole(record)
