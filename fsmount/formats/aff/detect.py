"""Tells AFF, AFD and AFM from other evidence."""

from __future__ import annotations

from fsmount.formats.aff import reader
from fsmount.formats.aff.segments import FILE_MAGIC, SEGMENT_MAGIC, ends_with_segment
from fsmount.formats.probe import Probe


def try_open(probe: Probe) -> bool:
    if probe.file:
        is_ours = probe.head.startswith((FILE_MAGIC, SEGMENT_MAGIC)) or ends_with_segment(
            probe.file
        )
    else:
        is_ours = bool(reader.afd_members(probe.place))
    if is_ours:
        reader.read(probe.container, probe.sources)
    return is_ours
