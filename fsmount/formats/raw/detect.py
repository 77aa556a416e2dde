"""Takes a file for a raw image if it holds a disk, or if the user says so."""

from __future__ import annotations

from collections.abc import Callable

from fsmount.formats import lookalikes
from fsmount.formats.probe import Probe
from fsmount.formats.raw import reader
from fsmount.formats.raw.pieces import find_pieces
from fsmount.streams.base import Stream


def try_open(probe: Probe, disk_size: Callable[[Stream], int | None]) -> bool:
    is_asked = probe.container.options.raw
    if not probe.file:
        return False
    if not is_asked and (probe.archive or lookalikes.as_container(probe.file, probe.head)):
        return False
    pieces = find_pieces(probe.sources)
    image = reader.join(pieces)
    if not is_asked:
        first = pieces[0]
        if first.place.real() != probe.place.real() and lookalikes.as_container(first):
            return False
        if (needed := disk_size(image)) is None:
            return False
        reader.warn_if_short(probe.container, pieces, image, needed)
    reader.read(probe.container, pieces, image)
    return True
