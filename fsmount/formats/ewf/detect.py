"""Tells E01, S01 and Ex01 from other evidence."""

from __future__ import annotations

from fsmount.formats.ewf.magic import E01_MAGIC, EX01_MAGIC
from fsmount.formats.probe import Probe


def try_open(probe: Probe) -> bool:
    if not probe.head.startswith((E01_MAGIC, EX01_MAGIC)):
        return False
    from fsmount.formats.ewf import reader

    reader.read(probe.container, probe.sources)
    return True
