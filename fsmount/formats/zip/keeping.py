"""The index of evidence that is one ZIP: its tree, its warnings, and where its members lie."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from functools import partial

from fsmount.evidence.container import Container
from fsmount.formats.probe import Probe
from fsmount.formats.ufd import Sidecars
from fsmount.formats.zip.archive import ZipArchive
from fsmount.formats.zip.directory import CentralDirectory, Location
from fsmount.index.file import Values
from fsmount.index.keeper import Keeper, kept_doubts, restored_doubts
from fsmount.index.trees import kept_tree, tree_restorer
from fsmount.progress import Progress
from fsmount.streams.places import Source
from fsmount.tree.metadata import Origin

# Makes a format's origins again, in their order, from what its `ZipArchive.keep` gave.
Restorer = Callable[[Container, ZipArchive, Values], list[Origin]]


def open_with_index(
    probe: Probe, file: Source, restorer: Callable[[str], Restorer], open_afresh: Callable[[], None]
) -> None:
    container = probe.container
    keeper = Keeper(container, file, _sidecars(probe, file))
    if keeper.load(partial(_restore, container, file, restorer)):
        return
    probe.archive_file = keeper.watched
    keeper.watched.note(0, min(4, file.size))
    open_afresh()
    archive = probe.archive
    assert archive
    can_keep = (
        isinstance(archive.directory, CentralDirectory)
        and container.parts == [file.path]
        and not (container.encrypted or container.images)
    )
    keep = archive.keep if can_keep else None
    keeper.save(keep and partial(_gather, container, archive, keep))


def _sidecars(probe: Probe, file: Source) -> object:
    """They are small, and are read each time."""
    with closing(Container(probe.container.source, probe.container.options, Progress())) as scratch:
        found = Sidecars(scratch, file.place, probe.sidecar).found
        return [(each.place.path, each.sections) for each in found], scratch.doubts.summary()


def _gather(container: Container, archive: ZipArchive, keep: Callable[[], Values]) -> Values:
    directory = archive.directory
    assert isinstance(directory, CentralDirectory)
    own = {
        "format": container.format,
        "details": container.details,
        "warnings": kept_doubts(container.doubts),
        "zip.directory": directory.location,
        "zip.positions": directory.positions,
        "zip.sizes": directory.sizes,
    }
    return own | kept_tree(container.tree) | keep()


def _restore(
    container: Container, file: Source, restorer: Callable[[str], Restorer], values: Values
) -> bool:
    directory = CentralDirectory(file, Location(*values["zip.directory"]))
    directory.positions, directory.sizes = values["zip.positions"], values["zip.sizes"]
    archive = ZipArchive(file, file.place, container, directory=directory)
    origins = restorer(values["reader"])(container, archive, values)
    restore_tree, doubts = tree_restorer(values), restored_doubts(values["warnings"])
    container.format, container.details = values["format"], dict(values["details"])
    container.parts.append(file.path)
    container.tree.origins += origins
    restore_tree(container.tree)
    container.doubts.take(doubts)
    return True
