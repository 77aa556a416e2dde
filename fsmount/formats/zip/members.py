"""ZIP members as the entries of a tree, and as things to check."""

from __future__ import annotations

import io
import stat
from collections.abc import Iterable
from functools import partial

from fsmount.errors import DamageError, SourceError
from fsmount.evidence.container import Container
from fsmount.formats.zip.archive import ZipArchive
from fsmount.streams.base import Stream
from fsmount.streams.codecs import crc32
from fsmount.streams.deferred import Deferred
from fsmount.streams.reader import StreamReader
from fsmount.tree.builder import TreeBuilder
from fsmount.tree.metadata import READ_ONLY_FILE, Metadata, Origin, State
from fsmount.tree.tree import EXTRAS


class ZipOrigin(Origin):
    """Handles are member numbers."""

    def __init__(self, archive: ZipArchive) -> None:
        self._archive = archive

    def content(self, handle: int) -> Stream:
        try:
            return self._archive.open(handle)
        except SourceError:
            return Deferred(self._archive.sizes[handle], partial(self._archive.open, handle))

    def crc(self, handle: int) -> int | None:
        try:
            return self._archive.member(handle).crc
        except DamageError:
            return None


def show_extras(
    container: Container, archive: ZipArchive, members: Iterable[tuple[bytes, int]]
) -> None:
    """Put members that are not evidence files under `.fsmount/container`."""
    origin = container.tree.add_origin(ZipOrigin(archive))
    builder = TreeBuilder(container.tree, container.doubts, EXTRAS)
    for name, index in members:
        if name.endswith(b"/") and not archive.sizes[index]:
            builder.add_folder(name, Metadata(stat.S_IFDIR | 0o555), recorded=False)
        else:
            size = archive.sizes[index]
            builder.add_file(name, Metadata(READ_ONLY_FILE, size, origin, index, State.NO_RECORD))
    builder.finish(warn_of_supplied=False)


class SummingReader(io.RawIOBase):
    """Reads a member in order, and can then say whether it was intact."""

    def __init__(self, archive: ZipArchive, index: int) -> None:
        self._member = archive.member(index)
        archive.check_table(self._member)
        self._reader = StreamReader(archive.content(self._member, archive.stream))
        self._crc = 0

    def read(self, size: int | None = -1) -> bytes:
        data = self._reader.read(size)
        self._crc = crc32(data, self._crc)
        return data

    def is_intact(self) -> bool:
        while self.read(1 << 20):
            pass
        return self._crc == self._member.crc
