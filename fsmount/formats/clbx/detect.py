"""Tells CLBX from other evidence."""

from __future__ import annotations

from fsmount.errors import UsageError
from fsmount.formats.clbx import layout
from fsmount.formats.probe import Probe


def try_open(probe: Probe) -> bool:
    if not probe.archive or not (landmarks := layout.find_landmarks(probe.archive)):
        return False
    if len(probe.sources) > 1:
        raise UsageError(f"{probe.place}: a CLBX has no further parts, so give one source")
    from fsmount.formats.clbx import reader

    reader.read(probe.container, probe.archive, landmarks, probe.sidecar)
    return True
