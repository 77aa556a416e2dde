"""Tells GrayKey, UFED `Dump/` and UFADE archives from other evidence."""

from __future__ import annotations

from fsmount.formats.probe import Probe


def try_open(probe: Probe) -> bool:
    if not probe.archive:
        return False
    from fsmount.formats.phone import reader

    return reader.try_read(probe, probe.archive)
