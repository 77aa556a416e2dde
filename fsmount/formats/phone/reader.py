"""Opens a GrayKey, UFED `Dump/` or UFADE archive."""

from __future__ import annotations

from functools import cache, partial

from fsmount.doubts import Kind
from fsmount.errors import OpenError, UsageError
from fsmount.formats.phone import keeping, writers
from fsmount.formats.phone.entries import Entries
from fsmount.formats.phone.verify import verify
from fsmount.formats.probe import Probe
from fsmount.formats.ufd import Sidecars
from fsmount.formats.zip.archive import ZipArchive
from fsmount.formats.zip.members import show_extras
from fsmount.text import decode


def try_read(probe: Probe, archive: ZipArchive) -> bool:
    container = probe.container
    sidecars = cache(partial(Sidecars, container, archive.place, probe.sidecar))
    writer = writers.identify(archive, lambda: sidecars().found)
    if writer is None:
        return False
    if len(probe.sources) > 1:
        raise UsageError(f"{probe.place}: a {writer.name} archive has no further parts")
    if container.options.verify:
        raise OpenError(
            f"-o verify needs a hash for each block, and a {writer.name} archive has none. "
            "`fsmount verify` checks its files"
        )
    container.format = writer.name
    container.parts.append(archive.path)
    container.details["root"] = decode(writer.root) or "/"
    container.details["not_recorded"] = writer.not_recorded
    if writer is writers.UFED_COPY:
        message = (
            "it was unpacked and zipped again, so its times are not the device's; none is shown"
        )
        container.doubts.add(Kind.TIME_AMBIGUOUS, message)
    archive.by_name.clear()  # the tree takes its place in memory
    show_extras(container, archive, Entries(container, archive, writer).add_all())
    archive.keep = partial(keeping.kept, container)
    container.verify = partial(verify, container, archive, sidecars(), writer is writers.GRAYKEY)
    return True
