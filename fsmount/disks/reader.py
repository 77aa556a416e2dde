"""Describes the disk images of a container, and adds what is inside them to its tree."""

from __future__ import annotations

from contextlib import closing

from fsmount.disks.layout import Layout, find_layout
from fsmount.disks.showing import Shower
from fsmount.disks.tables import SECTOR
from fsmount.disks.views import View, views_of
from fsmount.doubts import Doubts, Kind
from fsmount.errors import OpenError, SourceError
from fsmount.evidence.container import Container, Image
from fsmount.options import Options
from fsmount.progress import Progress
from fsmount.streams.base import Stream


def disk_size(stream: Stream) -> int | None:
    """The bytes that its partitions or its file system need. None if it has none that we know."""
    with closing(Container("", Options(), Progress())) as scratch:
        layout = find_layout(scratch, Image("", stream), "")
    return layout.end if layout.table.kind or layout.recognised else None


def list_partitions(container: Container) -> None:
    """Fill in each disk image's partitions. The tree is left as it is."""
    _survey(container, must_succeed=False)


def add_partitions(container: Container) -> None:
    """Add `pN.raw` and `pN/`, and whatever else each partition holds."""
    Shower(container).show(_survey(container, must_succeed=True))


def _survey(container: Container, must_succeed: bool) -> list[View]:
    views = []
    for number, image in enumerate(container.images, 1):
        if not image.is_memory:
            layout = find_layout(container, image, f"{number}." if number > 1 else "")
            is_known = bool(layout.table.kind or layout.recognised)
            # A mount keeps its partitions for good, so it must not go by a passing failure.
            is_doubtful = layout.table.faults or not is_known
            if must_succeed and is_doubtful and isinstance(layout.damage, SourceError):
                raise OpenError(f"the partitions of {image.name} cannot be told: {layout.damage}")
            if is_known:
                image.partition_table = layout.table.kind
                image.partitions = [part.partition for part in layout.parts]
            _warn_of_layout(container.doubts, image, layout)
            views += [view for part in layout.parts for view in views_of(container, part)]
    return views


def _warn_of_layout(doubts: Doubts, image: Image, layout: Layout) -> None:
    table = layout.table
    if table.kind == "MBR" and table.sector_size != (image.sector_size or SECTOR):
        message = f"{image.name} is read with {table.sector_size}-byte sectors, which fit it"
        doubts.add(Kind.SECTOR_SIZE_INFERRED, message)
    for fault in table.faults:
        doubts.add(Kind.DAMAGED_TABLE, f"{image.name} may lack partitions: {fault}")
    if layout.hidden:
        message = (
            f"{image.name} also begins as {layout.hidden} does. Its partitions are shown instead"
        )
        doubts.add(Kind.NO_FILE_SYSTEM, message)
    if not table.kind and layout.end > image.stream.size:
        doubts.add(Kind.MISSING_DATA, f"{image.name} ends before its file system does")
    for partition in image.partitions:
        if partition.offset + partition.size > image.stream.size:
            doubts.add(Kind.MISSING_DATA, f"{partition.name} runs past the end of {image.name}")
