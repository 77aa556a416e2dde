"""What is known of an entry, and where its content comes from."""

from __future__ import annotations

import stat
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

from fsmount.errors import DamageError
from fsmount.streams.base import Stream

UNKNOWN = -1
NO_PROTECTION_CLASS = -(1 << 63)  # -1 is a class of Apple's
NO_CONTENT = -1
LONGEST_LINK = 4095

TYPE_BITS = 0o170000
FILE_TYPES = frozenset(
    {
        stat.S_IFREG,
        stat.S_IFDIR,
        stat.S_IFLNK,
        stat.S_IFCHR,
        stat.S_IFBLK,
        stat.S_IFIFO,
        stat.S_IFSOCK,
    }
)


class State(IntEnum):
    PRESENT = 0
    METADATA_ONLY = 1
    NO_RECORD = 2
    DELETED = 3
    DELETED_REALLOC = 4  # a deleted name whose metadata now belongs to another file


STATE_LABELS = tuple(state.name.lower().replace("_", "-") for state in State)


class Metadata(NamedTuple):
    """Times are nanoseconds since 1970, or 0 if absent."""

    mode: int
    size: int = 0  # of the content that is there; the recorded size if none is
    origin: int = 0  # which of the tree's origins holds the content...
    handle: int = NO_CONTENT  # ...and what that origin calls it
    state: int = State.PRESENT
    recorded_size: int = UNKNOWN
    inode: int = UNKNOWN
    uid: int = UNKNOWN
    gid: int = UNKNOWN
    links: int = UNKNOWN
    protection_class: int = NO_PROTECTION_CLASS
    atime: int = 0
    mtime: int = 0
    ctime: int = 0
    btime: int = 0

    @property
    def times(self) -> Times:
        return self[-4:]

    def with_times(self, times: Times) -> Metadata:
        return tuple.__new__(Metadata, self[:-4] + times)


SUPPLIED_FOLDER = Metadata(stat.S_IFDIR | 0o555, state=State.NO_RECORD)
READ_ONLY_FILE = stat.S_IFREG | 0o444

Times = tuple[int, int, int, int]  # access, modification, change, birth
Listing = list[tuple[bytes, int]]  # names and nodes


class NtfsDetails(NamedTuple):
    sequence: int
    file_name_times: Times | None


class Origin:
    """Where a group of entries came from: one volume, or one file system."""

    # The digits of a second that the source keeps, for each of the four times.
    time_digits: Times = (9, 9, 9, 9)
    file_system = ""
    has_ntfs_details = False
    # True if a link target such as `C:/Users` is absolute.
    has_drive_letters = False
    # False if it records no link count, so that equal inodes and content must show a hard link.
    counts_links = True

    def content(self, handle: int) -> Stream:
        raise NotImplementedError

    def link_target(self, handle: int) -> bytes:
        stream = self.content(handle)
        if stream.size > LONGEST_LINK:
            raise DamageError(f"its link target is {stream.size:,} bytes long")
        return bytes(stream.read(0, stream.size))

    def crc(self, handle: int) -> int | None:
        """The stored CRC-32 of the content, if there is one."""
        return None

    def fields(self, handle: int) -> dict[bytes, bytes]:
        """Further recorded values that are not worth gathering until they are asked for."""
        return {}

    def deleted_children(self, folder: int) -> Listing:
        return []

    def ntfs_details(self, handle: int) -> NtfsDetails | None:
        return None


class Openers(Origin):
    """An origin for content that is at hand, or one call away."""

    def __init__(self) -> None:
        self._openers: list[Callable[[], Stream]] = []

    def add(self, opener: Callable[[], Stream]) -> int:
        self._openers.append(opener)
        return len(self._openers) - 1

    def content(self, handle: int) -> Stream:
        return self._openers[handle]()
