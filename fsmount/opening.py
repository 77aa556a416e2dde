"""Opens evidence, whose format is told by its content.

Readers are imported when they are needed, as each brings libraries that take time to load.
"""

from __future__ import annotations

import gc
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING

from fsmount.errors import DamageError, OpenError, UsageError
from fsmount.evidence.checks import Findings
from fsmount.evidence.container import Container
from fsmount.formats import lookalikes
from fsmount.formats.aff import detect as aff
from fsmount.formats.aff.segments import SEGMENT_MAGIC
from fsmount.formats.aff4 import detect as aff4
from fsmount.formats.clbx import detect as clbx
from fsmount.formats.ewf import detect as ewf
from fsmount.formats.phone import detect as phone
from fsmount.formats.probe import Probe
from fsmount.formats.raw import detect as raw
from fsmount.formats.ufd import is_sidecar
from fsmount.options import Options
from fsmount.progress import Progress
from fsmount.streams.base import Stream
from fsmount.tree.inodes import OWN_INOS, number_inodes

if TYPE_CHECKING:
    from fsmount.formats.zip.keeping import Restorer


def _disk_size(stream: Stream) -> int | None:
    from fsmount.disks import reader as disk

    return disk.disk_size(stream)


def _try_raw(probe: Probe) -> bool:
    return raw.try_open(probe, _disk_size)


# Each fills in the container if the source is its own. The first wins.
_FORMATS = (aff4.try_open, aff.try_open, ewf.try_open, clbx.try_open, phone.try_open, _try_raw)
# The modules that can `restore` an index, by the `reader` that it names.
_KEEPERS = {name: f"fsmount.formats.{name}.keeping" for name in ("aff4", "clbx", "phone")}


def open_container(
    sources: Sequence[str], options: Options, progress: Progress | None = None
) -> Container:
    container = Container(sources[0], options, progress or Progress())
    with ExitStack() as on_failure, _without_collector():
        on_failure.callback(container.close)
        places = [container.place_of(source) for source in sources]
        try:
            with container.opening():
                _open(Probe(container, places))
        except OpenError as error:
            raise type(error)(_naming(str(places[0]), error)) from None
        except (DamageError, OSError) as error:
            raise OpenError(_naming(str(places[0]), error)) from None
        if options.browse:
            with container.opening():
                browse(container)
        on_failure.pop_all()
    return container


def _refuse_to_verify(_: Findings) -> None:
    raise UsageError("evidence is verified only if it was opened without an index")


def browse(container: Container) -> None:
    """Add the partitions and file systems of the container's disk images to its tree."""
    if container.has_disks:
        from fsmount.disks import reader as disk

        disk.add_partitions(container)


def list_partitions(container: Container) -> None:
    if container.has_disks:
        from fsmount.disks import reader as disk

        disk.list_partitions(container)


def looks_like_evidence(head: bytes) -> bool:
    """Whether a file that starts so is an image or archive of any kind that we know."""
    return head.startswith(SEGMENT_MAGIC) or is_sidecar(head) or lookalikes.has_signature(head)


def _restorer(reader: str) -> Restorer:
    restore: Restorer = import_module(_KEEPERS[reader]).restore
    return restore


def _open(probe: Probe) -> None:
    options = probe.container.options
    if options.index and not options.raw and len(probe.sources) == 1 and probe.archive_file:
        from fsmount.formats.zip.keeping import open_with_index

        open_with_index(probe, probe.archive_file, _restorer, partial(_read, probe))
    else:
        _read(probe)
    if options.index:
        probe.container.verify = _refuse_to_verify


def _read(probe: Probe) -> None:
    container, options = probe.container, probe.container.options
    formats = (_try_raw,) if options.raw else _FORMATS
    if not any(try_open(probe) for try_open in formats):
        raise OpenError(lookalikes.describe(probe))
    browsing = options.browse and container.images
    number_inodes(container.tree, container.doubts, OWN_INOS if browsing else 1)


def _naming(source: str, error: Exception) -> str:
    is_named = str(error).startswith((f"cannot open {source}", f"cannot read {source}:"))
    return str(error) if is_named else f"{source}: {error}"


@contextmanager
def _without_collector() -> Iterator[None]:
    """Opening makes millions of objects and no cycles. Searching them doubles its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
