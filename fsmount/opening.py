"""Opens evidence, whose format is told by its content.

Readers are imported when they are needed, as each brings libraries that take time to load.
"""

from __future__ import annotations

import gc
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from fsmount.errors import DamageError, OpenError, UsageError
from fsmount.evidence.container import Container
from fsmount.formats import lookalikes
from fsmount.formats.aff import reader as aff
from fsmount.formats.aff.segments import FILE_MAGIC, SEGMENT_MAGIC
from fsmount.formats.aff4.volumes import FolderVolume, Volume, ZipVolume, holds_aff4
from fsmount.formats.clbx import layout
from fsmount.formats.clbx import reader as clbx
from fsmount.formats.clbx.sidecar import Sidecar, is_sidecar
from fsmount.formats.zip.archive import ZipArchive
from fsmount.formats.zip.records import END_MAGIC, LOCAL_MAGIC
from fsmount.options import Options
from fsmount.progress import Progress
from fsmount.streams.places import Place
from fsmount.tree.inodes import OWN_INOS, number_inodes


def open_container(
    sources: Sequence[str], options: Options, progress: Progress | None = None
) -> Container:
    container = Container(sources[0], options, progress or Progress())
    with ExitStack() as on_failure, _without_collector():
        on_failure.callback(container.close)
        try:
            _read(container, [container.place_of(source) for source in sources])
            browsing = options.browse and container.images
            number_inodes(container.tree, container.doubts, OWN_INOS if browsing else 1)
        except OpenError as error:
            raise type(error)(_naming(sources[0], error)) from None
        except (DamageError, OSError) as error:
            raise OpenError(_naming(sources[0], error)) from None
        if options.browse:
            browse(container)
        on_failure.pop_all()
    return container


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
    ours = (FILE_MAGIC, SEGMENT_MAGIC, LOCAL_MAGIC)
    return head.startswith(ours) or is_sidecar(head) or bool(lookalikes.by_signature(head))


def _read(container: Container, sources: list[Place]) -> None:
    place = sources[0]
    if place.is_folder():
        if holds_aff4([os.fsencode(name) for name in place.names()]):
            _read_aff4(container, FolderVolume(place), sources)
        elif aff.afd_members(place):
            aff.read(container, sources)
        else:
            raise OpenError("this folder is neither an AFD nor an AFF4 volume. Name a file in it")
        return
    file = place.open()
    head = bytes(file.read(0, min(file.size, lookalikes.HEAD_SIZE)))
    if head.startswith((FILE_MAGIC, SEGMENT_MAGIC)):
        aff.read(container, sources)
    elif head.startswith((LOCAL_MAGIC, END_MAGIC)):
        _read_zip(container, ZipArchive(file, place, container), sources, None)
    elif is_sidecar(head):
        sidecar = Sidecar.load(place)
        file = sidecar.archive().open()
        _read_zip(container, ZipArchive(file, file.place, container), sources, sidecar)
    else:
        raise OpenError(lookalikes.describe_file(head, place.name))


def _read_zip(
    container: Container, archive: ZipArchive, sources: list[Place], sidecar: Sidecar | None
) -> None:
    if holds_aff4(archive.by_name):
        _read_aff4(container, ZipVolume(archive), sources)
    elif landmarks := layout.find_landmarks(archive):
        if len(sources) > 1:
            raise UsageError(f"{sources[0]}: a CLBX has no further parts, so give one source")
        clbx.read(container, archive, landmarks, sidecar)
    else:
        raise OpenError(lookalikes.describe_zip(archive))


def _read_aff4(container: Container, first: Volume, sources: list[Place]) -> None:
    from fsmount.formats.aff4 import reader as aff4

    aff4.read(container, first, sources[1:])


def _naming(source: str, error: Exception) -> str:
    return str(error) if str(error).startswith(f"cannot open {source}") else f"{source}: {error}"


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
