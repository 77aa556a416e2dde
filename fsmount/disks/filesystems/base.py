"""The interface of a file system: is it here, list a folder, locate an entry's data."""

from __future__ import annotations

import codecs
import stat
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fsmount.disks.faults import Lost
from fsmount.doubts import Kind
from fsmount.evidence.container import Snapshot
from fsmount.streams.base import Stream
from fsmount.tree.metadata import TYPE_BITS, UNKNOWN, NtfsDetails, State, Times

SECOND = 10**9


class DataStream(NamedTuple):
    """A named stream or a fork."""

    name: bytes
    number: int  # small, and unique within its file
    size: int
    key: Any
    allocated: int | None = None


@dataclass(slots=True)
class Entry:
    name: bytes
    inode: int
    mode: int
    size: int = 0
    # What the file system needs to find the content or the children again. One is kept for each
    # entry, so it is small. Equal keys are one folder. None: there is nothing to be found.
    key: Any = None
    times: Times = (0, 0, 0, 0)
    uid: int = UNKNOWN
    gid: int = UNKNOWN
    links: int = UNKNOWN
    state: State = State.PRESENT
    link: bytes | None = None  # None for a symlink whose target is its content
    device: int = 0
    allocated: int | None = None  # the bytes that are not holes, if there are holes
    streams: Sequence[DataStream] = ()
    xattrs: dict[bytes, bytes] | None = None
    fields: dict[bytes, bytes] | None = None
    ntfs: NtfsDetails | None = None
    doubts: tuple[tuple[Kind, str], ...] = ()  # each follows the entry's path in a warning

    def can_be_entered(self) -> bool:
        is_folder = self.mode & TYPE_BITS == stat.S_IFDIR
        return is_folder and self.key is not None and self.state != State.DELETED_REALLOC

    def doubt(self, kind: Kind, what: str) -> None:
        self.doubts += ((kind, what),)

    def unreadable(self, why: str) -> None:
        self.doubt(Kind.UNREADABLE_FILE, f"cannot be read: {why}")

    def incomplete(self, why: str) -> None:
        self.doubt(Kind.DAMAGED_FOLDER, f"has attributes that cannot be read: {why}")


def name_only(name: bytes, inode: int, kind: int, why: str, deleted: bool = False) -> Entry:
    """For a name whose metadata cannot be had."""
    state = State.DELETED if deleted else State.METADATA_ONLY
    entry = Entry(name, inode, kind or stat.S_IFREG, state=state)
    entry.doubt(Kind.DAMAGED_FOLDER, f"has only a name: its metadata cannot be read ({why})")
    return entry


class FileSystem(ABC):
    """Any method may raise one of `FAULTS`. Threads share it, and it needs no lock."""

    kind: str
    time_digits = 9
    has_drive_letters = False
    # True if it is made to lie under a partition table, as on install media.
    leaves_room_for_table = False
    size = 0  # as its header states it, if it does

    @abstractmethod
    def root(self) -> Entry: ...

    @abstractmethod
    def children(self, folder: Any, lost: Lost) -> Iterable[Entry]:
        """Less `.` and `..`. Wherever entries may be missing, `lost` is told."""

    @abstractmethod
    def content(self, key: Any) -> Stream: ...

    def deleted_children(self, folder: Any) -> Iterable[Entry]:
        """In a deleted folder, that is all of them."""
        return ()

    def freed(self) -> Iterable[Entry]:
        """Every deleted entry that can be found with no folder's help."""
        return ()


Opener = Callable[[], FileSystem]


@dataclass
class Member:
    """One of the file systems in a pool."""

    name: bytes
    open: Opener | None
    # Why there is none to open. It follows the member's path in a warning.
    refusal: tuple[Kind, str] | None = None
    encryption: str | None = None
    snapshots: list[tuple[Snapshot, Opener | None]] = field(default_factory=list)


class Pool(ABC):
    """File systems that share one volume."""

    kind: str

    @abstractmethod
    def members(self, lost: Lost) -> list[Member]:
        """Raises only if the medium fails."""


def utf8(utf16: bytes, order: str = "le") -> bytes:
    """Half a surrogate pair is kept, as the three bytes that UTF-8 would have for it."""
    decode = codecs.utf_16_le_decode if order == "le" else codecs.utf_16_be_decode
    text, _ = decode(utf16[: len(utf16) & ~1], "surrogatepass", True)
    return text.encode("utf-8", "surrogatepass")
