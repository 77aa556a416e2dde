"""Where evidence lies. A format reaches its source, and what is beside it, only through this."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator

from fsmount.errors import OpenError
from fsmount.streams.base import Stream


class Source(Stream):
    """The bytes of one file of evidence."""

    place: Place

    @property
    def path(self) -> str:
        return self.place.path


class Place(ABC):
    """A file or a folder, which need not exist. As text it is spelt as it was given."""

    path: str  # in full, for reports

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Place) and self.path == other.path

    def __hash__(self) -> int:
        return hash(self.path)

    def __str__(self) -> str:
        return self.path

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def stem(self) -> str:
        """The name less its extension."""
        stem = self.name.rpartition(".")[0]
        return stem if stem.strip(".") else self.name

    @property
    @abstractmethod
    def parent(self) -> Place: ...

    @abstractmethod
    def child(self, name: str) -> Place:
        """For a name from a listing. One that the evidence gave goes through `inside`."""

    def absolute(self) -> Place:
        """The same place, spelt so that it holds after a daemon has left its working folder."""
        return self

    @abstractmethod
    def real(self) -> Place:
        """The same file, with no link on the way to it."""

    @abstractmethod
    def exists(self) -> bool: ...

    @abstractmethod
    def is_file(self) -> bool: ...

    @abstractmethod
    def is_folder(self) -> bool: ...

    @abstractmethod
    def names(self) -> list[str]:
        """What this folder holds, sorted. Raises OpenError."""

    @abstractmethod
    def files_below(self) -> Iterator[tuple[str, int]]:
        """The relative name and the size of each file in this folder, at any depth."""

    @abstractmethod
    def open(self) -> Source:
        """Raises OpenError."""

    def inside(self, name: str) -> Place:
        """A file that evidence names. No such name may lead out of the evidence's folder."""
        self.relative_name(name)
        return self.child(name)

    def relative_name(self, name: str) -> str:
        """The plain spelling of `name` in this folder, with links followed."""
        if "\0" in name:
            raise OpenError(f"the file name {name} holds a NUL")
        folder, found = self.real().path.rstrip("/") + "/", self.child(name).real().path
        if not f"{found}/".startswith(folder):
            raise OpenError(f"{name} leads outside {self}, so it is not followed")
        return found[len(folder) :]


class Siblings:
    """The files of a folder by name. Case may have changed on the way from Windows."""

    def __init__(self, folder: Place) -> None:
        self.folder = folder
        try:
            self.names = folder.names()
        except OpenError:  # a folder that may be entered but not listed
            self.names = []
        self._by_lower_case = {name.lower(): name for name in self.names}

    def find(self, name: str) -> Place | None:
        if not self.folder.inside(name).exists():
            if name.lower() not in self._by_lower_case:
                return None
            name = self._by_lower_case[name.lower()]
        return self.folder.inside(name)
