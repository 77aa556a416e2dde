"""Tells AFF4 from other evidence."""

from __future__ import annotations

import os

from fsmount.formats.aff4.volumes import FolderVolume, Volume, ZipVolume, holds_aff4
from fsmount.formats.probe import Probe


def try_open(probe: Probe) -> bool:
    first: Volume
    if not probe.file and holds_aff4([os.fsencode(name) for name in probe.place.names()]):
        first = FolderVolume(probe.place)
    elif probe.archive and holds_aff4(probe.archive.by_name):
        first = ZipVolume(probe.archive)
    else:
        return False
    from fsmount.formats.aff4 import reader  # it brings a library that takes time to load

    reader.read(probe.container, first, probe.sources[1:])
    return True
