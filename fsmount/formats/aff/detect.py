"""Tells AFF, AFD and AFM from other evidence."""

from __future__ import annotations

from fsmount.formats.aff.segments import FILE_MAGIC, SEGMENT_MAGIC, ends_with_segment
from fsmount.formats.probe import Probe


def try_open(probe: Probe) -> bool:
    file = probe.file
    if file and not (probe.head.startswith((FILE_MAGIC, SEGMENT_MAGIC)) or ends_with_segment(file)):
        return False
    from fsmount.formats.aff import reader

    if not (file or reader.afd_members(probe.place)):
        return False
    reader.read(probe.container, probe.sources)
    return True
