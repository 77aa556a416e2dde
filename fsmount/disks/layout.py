"""Finds a disk's partitions, and what each holds."""

from __future__ import annotations

from dataclasses import dataclass

from fsmount import limits
from fsmount.disks.filesystems.base import FileSystem
from fsmount.disks.identify import Contents, identify
from fsmount.disks.tables import LARGE_SECTOR, Slot, Table, apm, gpt, labels, mbr
from fsmount.disks.volume import Volume
from fsmount.errors import DamageError
from fsmount.evidence.container import Container, Image, Partition
from fsmount.streams.base import Missing, Nature, Slice, Stream
from fsmount.streams.fill import ENDLESS
from fsmount.streams.mapped import Extents, MappedStream

# Where a disk has tables of several kinds, and they lead to as much, the first is taken.
_TABLES = (gpt, mbr, apm, labels)
_WHOLE = "the whole image"
_NOT_ACQUIRED = {
    Nature.UNREADABLE: Missing(ENDLESS, "the imager could not read it"),
    Nature.UNKNOWN: Missing(ENDLESS, "it was not acquired"),
}


@dataclass
class Part:
    partition: Partition
    volume: Volume
    contents: Contents
    # True if it only marks out a piece of a file system that lies under the table.
    is_overlay: bool = False


@dataclass
class Layout:
    table: Table
    parts: list[Part]
    damage: DamageError | None = None  # met in looking for a table
    hidden: str | None = None  # a file system at byte 0 that is not shown

    @property
    def recognised(self) -> int:
        return sum(part.contents.kind is not None for part in self.parts)

    @property
    def end(self) -> int:
        """Where its partitions end, or with no table, its file system."""
        opened = self.parts[0].contents.opened
        if not self.table.kind and isinstance(opened, FileSystem):
            return opened.size
        return max(part.partition.offset + part.partition.size for part in self.parts)


def find_layout(container: Container, image: Image, prefix: str) -> Layout:
    """An MBR does not say what its unit is, and a boot sector can pass for an MBR.

    So each reading is tried, and the one that finds most file systems wins.
    """

    def part(number: int, slot: Slot) -> Part:
        volume = Volume(container, *(Slice(each, slot.offset, slot.size) for each in views))
        contents = identify(volume)
        return Part(Partition(f"{prefix}p{number}", *slot, contents.kind), volume, contents)

    views = _without_fill(image), image.stream
    disk = Volume(container, *views)
    tables = [table for module in _TABLES for table in module.read(disk)]
    if image.sector_size == LARGE_SECTOR:
        tables.sort(key=lambda table: table.sector_size != LARGE_SECTOR)
    layouts: list[Layout] = []
    for table in tables:
        if layouts and 0 < layouts[-1].recognised == len(layouts[-1].parts) and table.is_guess:
            continue  # it can do no better
        slots = sorted(s for s in table.slots if s.offset + s.size <= limits.STREAM_SIZE.most)
        layout = Layout(table, [part(*each) for each in enumerate(slots, 1)])
        is_likely = not table.is_guess or table.sector_size == image.sector_size == LARGE_SECTOR
        if layout.parts and (layout.recognised or is_likely):
            layouts.append(layout)
    best = max(layouts, key=lambda layout: layout.recognised, default=None)
    whole = part(0 if best and best.recognised else 1, Slot(0, disk.size, _WHOLE))
    if best and best.recognised:
        _add_underlying(best, whole)
    elif whole.contents.kind:
        best = Layout(Table(), [whole])
    elif not best:
        faults = [fault for table in tables if not table.is_guess for fault in table.faults]
        best = Layout(Table(faults=faults), [whole])
    assert best
    best.damage = disk.damage
    return best


def _without_fill(image: Image) -> Stream:
    """What an imager put where it read nothing is the image's content, but no file's."""
    if not any(image.shares[nature].ranges for nature in _NOT_ACQUIRED):
        return image.stream
    extents, natures = Extents(), list(_NOT_ACQUIRED)
    for start, end, nature in image.stream.regions(0, image.stream.size):
        if nature in _NOT_ACQUIRED:
            extents.append(start, end - start, start, natures.index(nature))
    return MappedStream(image.stream.size, extents, list(_NOT_ACQUIRED.values()), image.stream)


def _add_underlying(layout: Layout, whole: Part) -> None:
    """Install media have a file system at byte 0, and a table that points into it.

    Any other is left over from before the table, or the table from before it.
    """
    under = whole.contents.opened
    if not isinstance(under, FileSystem):
        return
    if under.leaves_room_for_table:
        for part in layout.parts:
            is_inside = part.partition.offset <= under.size
            part.is_overlay = not part.contents.kind and (is_inside or _is_padding(part.volume))
    if not any(part.contents.opened and not part.partition.offset for part in layout.parts):
        if under.leaves_room_for_table or layout.table.faults:
            layout.parts.insert(0, whole)
        else:
            layout.hidden = under.kind


def _is_padding(volume: Volume) -> bool:
    return volume.size <= limits.MIB and volume.peek(0, volume.size) == bytes(volume.size)
