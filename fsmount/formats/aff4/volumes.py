"""One volume: a ZIP file or a folder, and the URIs that its members stand for."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable

from fsmount import limits
from fsmount.errors import DamageError, OpenError, SourceError
from fsmount.formats.aff4.dialects import AXIOM_NAMES, ESCAPED_NAMES, naming_for
from fsmount.formats.zip.archive import ZipArchive
from fsmount.formats.zip.members import SummingReader
from fsmount.streams.base import Stream
from fsmount.streams.places import Place
from fsmount.text import decode, decode_saved

TURTLE = b"information.turtle"
DESCRIPTION = b"container.description"
VERSION = b"version.txt"


class Volume(ABC):
    """Members are numbered."""

    place: Place
    names: list[bytes]
    by_name: dict[bytes, int]
    is_salvaged = False

    def __init__(self, comment: bytes = b"") -> None:
        self.faults: list[str] = []
        self.uri = _tidy(self._note(DESCRIPTION) or "") or _tidy(decode(comment))
        version = self._note(VERSION)
        self.is_version_lost = version is None
        lines = (line.partition("=") for line in (version or "").splitlines())
        self.version = {_tidy(name).lower(): _tidy(value) for name, _, value in lines}
        self.naming = naming_for(self._minor_version(), self.version.get("tool", ""))
        self.members: dict[str, int] = {}

    @property
    def path(self) -> str:
        return self.place.path

    @abstractmethod
    def size(self, member: int) -> int: ...

    @abstractmethod
    def open(self, member: int, *, summed: bool = True) -> Stream:
        """Unless `summed`, a wrong CRC-32 does not cost a stored member its end."""

    @abstractmethod
    def read_whole(self, member: int) -> tuple[bytes, bool]:
        """The member, and whether it is intact as far as the volume can tell."""

    def locate(self, name: str) -> int | None:
        """The member that the metadata names outright."""
        return self.by_name.get(os.fsencode(name))

    def infer_naming(self, has_files: bool) -> None:
        """Files came with version 1.1, and only AXIOM puts a backslash before a bevy's number."""
        is_axiom = any(name.endswith(b"\\00000000") for name in self.names)
        self.naming = AXIOM_NAMES if is_axiom else naming_for(int(has_files), "")

    def index_members(self) -> None:
        keys = [self.naming.key(self.uri, decode(name)) for name in self.names]
        for member, key in enumerate(keys):
            self.members.setdefault(key, member)
        if self.naming is ESCAPED_NAMES:  # the Standard's own examples start with a slash
            for member, name in enumerate(self.names):
                if name.startswith(b"/"):
                    self.members.setdefault(self.naming.key(self.uri, decode(name[1:])), member)

    def top_member(self, name: bytes) -> int | None:
        return self.by_name.get(name, self.by_name.get(b"/" + name))

    def _note(self, name: bytes) -> str | None:
        """None if it is damaged."""
        member = self.top_member(name)
        if member is None:
            return ""
        limits.NOTE_SIZE.check(self.size(member))
        try:
            return decode_saved(read_table(self, member))
        except DamageError as damage:
            self.faults.append(f"the {decode(name)} of {self.path} is not used: {damage}")
            return None

    def _minor_version(self) -> int:
        major, minor = self.version.get("major", "1"), self.version.get("minor", "0")
        if major == "2":
            raise OpenError(f"it is in the AFF4-L 2.{minor} draft format, which is not supported")
        if major not in ("0", "1") or not (minor.isdecimal() and len(minor) < 9):
            raise OpenError(f"it is AFF4 version {major}.{minor}, and fsmount reads only 1.x")
        return int(minor)


def _tidy(text: str) -> str:
    return text.strip("\0 \t\r\n")


def holds_aff4(names: Iterable[bytes]) -> bool:
    return TURTLE in names or b"/" + TURTLE in names or DESCRIPTION in names


class ZipVolume(Volume):
    def __init__(self, archive: ZipArchive) -> None:
        self.archive = archive
        self.place = archive.place
        self.is_salvaged = archive.is_salvaged
        self.by_name = archive.by_name
        self.names = [b""] * len(archive.sizes)
        for name, member in (*archive.by_name.items(), *archive.repeats):
            self.names[member] = name
            # A writer that appends writes all of it again.
            if name == TURTLE and not archive.is_cut(member):
                self.by_name[name] = member
        super().__init__(archive.comment)

    def size(self, member: int) -> int:
        return self.archive.sizes[member]

    def open(self, member: int, *, summed: bool = True) -> Stream:
        return self.archive.open(member, summed=summed)

    def read_whole(self, member: int) -> tuple[bytes, bool]:
        limits.TABLE_SIZE.check(self.size(member))
        reader = SummingReader(self.archive, member)
        return reader.read(), reader.is_intact()


class FolderVolume(Volume):
    def __init__(self, folder: Place) -> None:
        self.place = folder.absolute()
        self._files = list(self.place.files_below())
        self.names = [os.fsencode(name) for name, _ in self._files]
        self.by_name = {name: member for member, name in enumerate(self.names)}
        super().__init__()

    def locate(self, name: str) -> int | None:
        return super().locate(self.place.relative_name(name))

    def size(self, member: int) -> int:
        return self._files[member][1]

    def open(self, member: int, *, summed: bool = True) -> Stream:
        try:
            return self.place.child(self._files[member][0]).open()
        except OpenError as error:
            raise SourceError(str(error)) from None

    def read_whole(self, member: int) -> tuple[bytes, bool]:
        size = limits.TABLE_SIZE.check(self.size(member))
        return bytes(self.open(member).read(0, size)), True


def read_table(volume: Volume, member: int) -> bytes:
    """A map or an index. One wrong bit in it would serve bytes from the wrong place."""
    data, intact = volume.read_whole(member)
    if not intact:
        raise DamageError(f"{decode(volume.names[member])} does not match its CRC-32")
    return data
