"""Adds `pN.raw` and `pN/` to the tree of a container with disk images."""

from __future__ import annotations

from fsmount.disks.filesystem import FileSystem
from fsmount.disks.partitions import Layout, Volume, find_layout
from fsmount.doubts import Doubts, Kind
from fsmount.errors import DamageError
from fsmount.evidence.container import Container, Image
from fsmount.streams.base import Nature, Stream
from fsmount.streams.survey import survey
from fsmount.tree.inodes import OWN_INOS
from fsmount.tree.names import Namer
from fsmount.tree.tree import ROOT


def is_disk(stream: Stream) -> bool:
    """Whether it holds a partition table, or a file system that we know."""
    layout = find_layout(Image("", stream), "")
    return bool(layout.table.kind or layout.recognised)


def list_partitions(container: Container) -> list[tuple[Image, Layout]]:
    """Fill in each disk image's partitions. The tree is left as it is."""
    found = []
    for number, image in enumerate(container.images, 1):
        if not image.is_memory:
            layout = find_layout(image, f"{number}." if number > 1 else "")
            if layout.table.kind or layout.recognised:
                image.partition_table = layout.table.kind
                image.partitions = [volume.partition for volume in layout.volumes]
            _warn_of_layout(container.doubts, image, layout)
            found.append((image, layout))
    return found


def _warn_of_layout(doubts: Doubts, image: Image, layout: Layout) -> None:
    table = layout.table
    if table.kind == "MBR" and table.sector_size != (image.sector_size or 512):
        message = f"{image.name} is read with {table.sector_size}-byte sectors, which fit it"
        doubts.add(Kind.SECTOR_SIZE_INFERRED, message)
    for fault in table.faults:
        doubts.add(Kind.DAMAGED_TABLE, f"{image.name} may lack partitions: {fault}")
    for partition in image.partitions:
        if partition.offset + partition.size > image.stream.size:
            doubts.add(Kind.MISSING_DATA, f"{partition.name} runs past the end of {image.name}")


def add_partitions(container: Container) -> None:
    tree = container.tree
    namer = Namer(tree, container.doubts)
    raw_files, file_systems = [], 0
    for image, layout in list_partitions(container):
        raw_files.append(image.node)
        for volume in layout.volumes:
            name = volume.partition.name
            node = tree.add(ROOT, container.raw_file(volume.stream))
            tree.inos.append(OWN_INOS + node)
            namer.place(ROOT, f"{name}.raw".encode(), node)
            tree.allocated[node] = volume.stream.size - survey(volume.stream)[Nature.ZERO].bytes
            tree.scaffolding.add(node)
            root = _add_file_system(container, volume, file_systems)
            if root is not None:
                namer.place(ROOT, name.encode(), root)
                file_systems += 1
    namer.finish()
    if file_systems:
        tree.scaffolding.update(raw_files, [ROOT])


def _add_file_system(container: Container, volume: Volume, place: int) -> int | None:
    kind = volume.partition.file_system
    why = f"holds {kind}, which cannot be opened" if kind else "holds no known file system"
    if volume.file_system is not None:
        try:
            return FileSystem(container, volume, place).add_root()
        except (OSError, DamageError):
            why = f"holds {kind}, but its root folder cannot be read"
    name = volume.partition.name
    if volume.image.damage or volume.file_system is not None:
        cause = f" ({volume.image.damage})" if volume.image.damage else ""
        container.doubts.add(Kind.DAMAGED_FOLDER, f"{name} {why}{cause}; only {name}.raw is shown")
    else:
        container.doubts.add(Kind.NO_FILE_SYSTEM, f"{name} {why}; only {name}.raw is shown")
    return None
