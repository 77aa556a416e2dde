"""What each format is shown of a source, to tell whether it is its own."""

from __future__ import annotations

from functools import cached_property

from fsmount.doubts import Kind
from fsmount.errors import Error
from fsmount.evidence.container import Container
from fsmount.formats.ufd import Sidecar, is_sidecar
from fsmount.formats.zip.archive import ZipArchive
from fsmount.formats.zip.directory import locate
from fsmount.formats.zip.records import END_MAGIC, LOCAL_MAGIC
from fsmount.limits import KIB
from fsmount.streams.gather import read_around
from fsmount.streams.places import Place, Source

HEAD_SIZE = 68 * KIB
_ZIP = (LOCAL_MAGIC, END_MAGIC)
_NO_ZIP = (b"AFF", b"EVF")


class Probe:
    """Each part is read when a format first asks for it, and only once."""

    def __init__(self, container: Container, sources: list[Place]) -> None:
        self.container = container
        self.sources = sources
        self.place = sources[0]

    @cached_property
    def file(self) -> Source | None:
        """None for a folder."""
        return None if self.place.is_folder() else self.place.open()

    @cached_property
    def head(self) -> bytes:
        """With zeros for any bad sector: a reader that needs it will fail for itself."""
        if not self.file:
            return b""
        head, failures = read_around(self.file, 0, min(self.file.size, HEAD_SIZE))
        if failures and not head.strip(b"\0"):
            raise failures[0]
        return head

    @cached_property
    def sidecar(self) -> Sidecar | None:
        """The `.ufd`, if that is what the user named."""
        return Sidecar.load(self.place) if is_sidecar(self.head) else None

    @cached_property
    def archive_file(self) -> Source | None:
        """The ZIP that the source is, or that it describes."""
        if self.sidecar:
            return self.sidecar.archive().open()
        if not self.file or self.head.startswith(_NO_ZIP):
            return None
        return self.file if self.head.startswith(_ZIP) or _ends_as_zip(self.file) else None

    @cached_property
    def archive(self) -> ZipArchive | None:
        if not (file := self.archive_file):
            return None
        if not self.sidecar and not self.head.startswith(_ZIP):
            self.container.doubts.add(Kind.LOST_HEADER, f"{file.path} does not start as a ZIP does")
        return ZipArchive(file, file.place, self.container)


def _ends_as_zip(file: Source) -> bool:
    """The end record states its own place, so that of a ZIP on a disk is not mistaken for it."""
    try:
        return locate(file) is not None
    except Error:
        return False
