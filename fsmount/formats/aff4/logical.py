"""Files stored in AFF4, as a tree."""

from __future__ import annotations

import re
import stat
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timezone
from functools import lru_cache

from fsmount.doubts import Kind
from fsmount.errors import DamageError, LimitError, OpenError
from fsmount.evidence.hashing import ALGORITHMS
from fsmount.formats.aff4.catalog import FOLDER_TYPES, original_name
from fsmount.formats.aff4.graph import Subject
from fsmount.formats.aff4.resolver import Resolver
from fsmount.formats.aff4.volumeset import Stored
from fsmount.streams.base import Nature, Stream
from fsmount.streams.survey import survey
from fsmount.text import encode
from fsmount.tree.builder import TreeBuilder
from fsmount.tree.metadata import LONGEST_LINK, NO_CONTENT, UNKNOWN, Metadata, Origin, State

_TIMES = ("lastAccessed", "lastWritten", "recordChanged", "birthTime")
_MODE = re.compile("[0-9]{1,5}")
_SPECIAL = (stat.S_IFCHR, stat.S_IFBLK, stat.S_IFIFO, stat.S_IFSOCK)
_PROGRESS_STEP = 1024
_TIME = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:\.(\d+))? ?(Z|[+-]\d\d:?(?:\d\d)?)?", re.ASCII
)
_EPOCH, _EPOCH_IN_UTC = datetime(1970, 1, 1), datetime(1970, 1, 1, tzinfo=timezone.utc)
# A drive, a share, or `.\`: then both kinds of slash divide folders.
_WINDOWS_START = re.compile(r"[A-Za-z]:[\\/]|\\\\|\.\.?\\")
# An imaged device is stored like any file. Only its name tells.
_DEVICE = re.compile(
    r"/dev/(?!shm/|mqueue/|[kp]?mem$).+|\\\\[.?]\\(?:GLOBALROOT\\Device\\)?(?!pmem$)[^\\/]+\\?"
)
_SMALLEST_DEVICE = 4096


class Files(Origin):
    time_digits = (6, 6, 6, 6)

    def __init__(self, resolver: Resolver, uris: Sequence[str]) -> None:
        self._resolver = resolver
        self._uris = uris

    def content(self, handle: int) -> Stream:
        return self._resolver.open_content(self._uris[handle])

    def link_target(self, handle: int) -> bytes:
        target = self._resolver.volumes.graph[self._uris[handle]].first("symlinkTarget")
        if target is None or len(encode(target)) > LONGEST_LINK:
            return super().link_target(handle)
        return encode(target)

    def fields(self, handle: int) -> dict[bytes, bytes]:
        hashes = self._resolver.volumes.graph[self._uris[handle]].hashes()
        return {encode(name): encode(digest) for name, digest in hashes if name in ALGORITHMS}


class FileTree:
    def __init__(self, resolver: Resolver, uris: list[str]) -> None:
        self._resolver = resolver
        self._volumes = resolver.volumes
        self._container = resolver.container
        self._doubts = resolver.container.doubts
        self._uris = uris
        self._origin = resolver.container.tree.add_origin(Files(resolver, uris))
        self.nodes: dict[str, int] = {}  # of the files, by URI
        self.devices: dict[str, int] = {}  # those of them that hold a disk or volume
        self.members: set[Stored] = set()  # those that are files by themselves

    def build(self) -> None:
        tree, progress = self._container.tree, self._container.progress
        builder = TreeBuilder(tree, self._doubts)
        windows_names = {}
        progress.begin("Listing files", len(self._uris), in_bytes=False)
        for handle, uri in enumerate(self._uris):
            subject = self._volumes.graph[uri]
            name = original_name(subject) or uri.removeprefix("aff4://")
            path = _posix_path(name)
            node: int | None
            if subject.type_names & FOLDER_TYPES:
                node = builder.add_folder(encode(path), self._folder(subject, name))
            else:
                entry = self._file(subject, name, handle)
                node = self.nodes[uri] = builder.add_file(encode(path), entry)
                if entry.size >= _SMALLEST_DEVICE and _DEVICE.fullmatch(name):
                    self.devices[uri] = node
            if node is not None and path != name:
                windows_names[node] = encode(name)
            for other in (subject.values("originalPathName") or subject.values("originalFileName"))[
                1:
            ]:
                message = f"{name} and {other} were stored as one file; it may hold either"
                self._doubts.add(Kind.DAMAGED_INDEX, message)
            if not handle % _PROGRESS_STEP:
                progress.advance(_PROGRESS_STEP)
        builder.finish()
        tree.stored_paths.update(windows_names)

    def _folder(self, subject: Subject, name: str) -> Metadata:
        size = subject.number("size")
        mode = stat.S_IFDIR | stat.S_IMODE(self._recorded_mode(subject, name, 0o555))
        return self._entry(subject, name, mode, size or 0, NO_CONTENT, size)

    def _recorded_mode(self, subject: Subject, name: str, default: int) -> int:
        text = subject.first("fileMode")
        if text is None:
            return default
        if _MODE.fullmatch(text) and int(text) <= 0xFFFF:
            return int(text)
        self._doubts.add(Kind.ODD_FIELD, f"the fileMode of {name} is no mode: {text}")
        return default

    def _file_mode(self, subject: Subject, name: str) -> int:
        is_link = "symlinkTarget" in subject.properties
        mode = self._recorded_mode(subject, name, 0o777 if is_link else 0o444)
        kind = stat.S_IFMT(mode)
        if is_link:
            kind = stat.S_IFLNK
        # A device that was imaged has its node's mode, and its content must stay in reach.
        elif kind != stat.S_IFLNK and (kind not in _SPECIAL or self._has_content(subject)):
            kind = stat.S_IFREG
        return kind | stat.S_IMODE(mode)

    def _has_content(self, subject: Subject) -> bool:
        member = self._volumes.find(self._volumes.prefix_of(subject))
        return bool(subject.number("size") or (member and member.size) or subject.map_dialect)

    def _file(self, subject: Subject, name: str, handle: int) -> Metadata:
        recorded, mode = subject.number("size"), self._file_mode(subject, name)
        size = self._content_size(subject, name)
        if size is None:
            entry = self._entry(subject, name, mode, recorded or 0, handle, recorded)
            return (
                entry._replace(state=State.METADATA_ONLY) if self._is_one_member(subject) else entry
            )
        if recorded not in (None, size):
            message = f"{name} is recorded as {recorded:,} bytes and holds {size:,}"
            self._doubts.add(Kind.SIZE_DIFFERS, message)
        if stat.S_ISLNK(mode) and not 0 < size <= LONGEST_LINK:
            message = f"the target of the symlink {name} is {size:,} bytes long"
            self._doubts.add(Kind.UNREADABLE_FILE, message)
        return self._entry(subject, name, mode, size, handle, recorded)

    def _is_one_member(self, subject: Subject) -> bool:
        return not (subject.stream_dialect or subject.map_dialect or subject.first("dataStream"))

    def _content_size(self, subject: Subject, name: str) -> int | None:
        if self._is_one_member(subject):
            if member := self._volumes.find(self._volumes.prefix_of(subject)):
                self.members.add(member)
                return member.size
            with suppress(DamageError):  # a symlink or an empty file needs no member
                return self._resolver.open(subject.uri).size
            self._doubts.add(Kind.MISSING_DATA, f"{name} is recorded, but its content is missing")
            return None
        try:
            stream = self._resolver.open(subject.uri)
        except LimitError:
            raise
        except (DamageError, OpenError) as error:
            self._doubts.add(Kind.UNREADABLE_FILE, f"{name} cannot be read: {error}")
            return None
        missing = survey(stream)[Nature.MISSING]
        if missing.ranges:
            message = f"{name}: {missing.bytes:,} bytes are missing; first at byte {missing.first}"
            self._doubts.add(Kind.MISSING_DATA, message, missing.ranges)
        return stream.size

    def _entry(
        self, subject: Subject, name: str, mode: int, size: int, handle: int, recorded: int | None
    ) -> Metadata:
        atime, mtime, ctime, btime = self._times(subject, name)
        return Metadata(
            mode,
            size,
            self._origin,
            handle,
            recorded_size=UNKNOWN if recorded is None else recorded,
            atime=atime,
            mtime=mtime,
            ctime=ctime,
            btime=btime,
        )

    def _times(self, subject: Subject, name: str) -> list[int]:
        times = []
        for kind in _TIMES:
            text = subject.first(kind)
            try:
                nanoseconds, has_zone = (0, True) if text is None else _parse_time(text)
            except ValueError:
                nanoseconds, has_zone = 0, True
                self._doubts.add(Kind.ODD_FIELD, f"the {kind} of {name} is no time: {text}")
            if not has_zone:
                message = f"the {kind} of {name} has no zone; UTC is taken"
                self._doubts.add(Kind.TIME_AMBIGUOUS, message)
            times.append(nanoseconds)
        return times


def _parse_time(text: str) -> tuple[int, bool]:
    if len(text) == 32 and text[19:27:7] in (".+", ".-"):  # pyaff4's form, at a third of the cost
        since = datetime.fromisoformat(text) - _EPOCH_IN_UTC
        return ((since.days * 86400 + since.seconds) * 10**6 + since.microseconds) * 1000, True
    match = _TIME.fullmatch(text.strip())
    if not match:
        raise ValueError(text)
    clock, fraction, zone = match.groups("")
    since = datetime.fromisoformat(clock) - _EPOCH
    seconds = since.days * 86400 + since.seconds - _seconds_east(zone)
    return seconds * 10**9 + int((fraction + "000000000")[:9]), bool(zone)


@lru_cache(256)
def _seconds_east(zone: str) -> int:
    seconds = int(zone[1:3] or 0) * 3600 + int(zone[3:].lstrip(":") or 0) * 60
    return -seconds if zone.startswith("-") else seconds


def _posix_path(name: str) -> str:
    """Names are as the user typed them. A backslash among forward slashes is part of a name."""
    if "\\" in name and ("/" not in name or _WINDOWS_START.match(name)):
        return name.removeprefix("\\\\?\\").replace("\\", "/")
    return name
