"""Joins a volume's records to its members, so that neither is ever dropped."""

from __future__ import annotations

import stat
from collections import defaultdict, deque
from collections.abc import Iterable
from stat import S_IFDIR, S_IFREG

from fsmount.doubts import INCOMPLETE_LISTING, Kind
from fsmount.errors import DamageError
from fsmount.evidence.container import Container
from fsmount.formats.clbx.layout import Volume
from fsmount.formats.clbx.table import Record
from fsmount.formats.zip.archive import ZipArchive
from fsmount.formats.zip.members import ZipOrigin
from fsmount.text import decode
from fsmount.tree.builder import NewEntry, TreeBuilder, segments
from fsmount.tree.metadata import (
    FILE_TYPES,
    LONGEST_LINK,
    NO_CONTENT,
    TYPE_BITS,
    UNKNOWN,
    Metadata,
    State,
)
from fsmount.tree.xattrs import check_xattrs

_Undecided = tuple[int | None, bytes, tuple[int, ...]]  # a file's node, its key and its numbers
_PRESENT, _METADATA_ONLY = int(State.PRESENT), int(State.METADATA_ONLY)


def encoded_again(name: bytes) -> bytes:
    """Some writers take a name's UTF-8 for Latin-1, and encode that."""
    return name.decode("latin-1").encode()


class Members:
    """The members that no record has claimed yet."""

    def __init__(self, archive: ZipArchive) -> None:
        self._first = archive.by_name
        self._sizes = archive.sizes
        self._repeats: dict[bytes, deque[int]] = defaultdict(deque)
        for name, index in archive.repeats:
            self._repeats[name].append(index)

    def __contains__(self, name: bytes) -> bool:
        return name in self._first

    def take(self, name: bytes) -> int | None:
        index = self._first.pop(name, None)
        if self._repeats and self._repeats.get(name):
            self._first[name] = self._repeats[name].popleft()
        return index

    def take_empty(self, name: bytes) -> int | None:
        """A member with content is no folder, and is left to be listed on its own."""
        index = self._first.get(name)
        return None if index is None or self._sizes[index] else self.take(name)

    def rest(self) -> list[tuple[bytes, int]]:
        repeats = [(name, i) for name, indexes in self._repeats.items() for i in indexes]
        return sorted([*self._first.items(), *repeats], key=lambda member: member[1])


class VolumeJoin:
    def __init__(
        self,
        container: Container,
        archive: ZipArchive,
        members: Members,
        builder: TreeBuilder,
        volume: Volume,
    ) -> None:
        self.volume = volume
        self._tree = container.tree
        self._doubts = container.doubts
        self._archive = archive
        self._members = members
        self._builder = builder
        self._origin = container.tree.add_origin(ZipOrigin(archive))
        self._encoded_twice = False
        is_damaged = container.doubts.any_of(INCOMPLETE_LISTING)
        self._why_absent = "is lost, or was not acquired" if is_damaged else "was not acquired"

    def add_records(self, batches: Iterable[list[Record]]) -> None:
        self._builder.enter_volume(self.volume.mount_point)
        # Which member a non-ASCII key means depends on all the other such keys.
        undecided: list[_Undecided] = []
        for batch in batches:
            self._add_batch(batch, undecided)
        self._join_undecided(undecided)

    def _add_batch(self, records: list[Record], undecided: list[_Undecided]) -> None:
        take, folder = self._members.take, self.volume.folder
        sizes, origin = self._archive.sizes, self._origin
        entries: list[NewEntry] = []
        # By place in the batch: what is left to do once its node is known.
        unfinished: list[tuple[int, Record]] = []
        for key, numbers, xattrs, odd in records:
            mode, size, inode, uid, gid, links, protection, a, m, c, b = numbers
            kind = mode & TYPE_BITS
            if kind not in FILE_TYPES:
                odd = (odd or {}) | ({b"mode": b"%d" % mode} if mode >= 0 else {})
                mode = self._mend_mode(key, mode)
                numbers, kind = (mode, *numbers[1:]), mode & TYPE_BITS
            is_decided = key.isascii()
            fields: tuple[int, ...]
            if kind == S_IFDIR:
                fields = (mode, max(0, size), origin, NO_CONTENT, _PRESENT, *numbers[1:])
                if is_decided and self._members.take_empty(folder + key + b"/") is None:
                    self._take(key, is_folder=True)
            elif not is_decided:
                fields = Metadata(mode)
            elif (
                (index := take(folder + key)) is not None
                and kind == S_IFREG
                and sizes[index] == size
            ):
                # Nearly every record, and there is nothing to say of it.
                fields = (
                    mode, size, origin, index, _PRESENT, size, inode, uid, gid, links, protection,
                    a, m, c, b,
                )  # fmt: skip
            else:
                fields = self._file_fields(
                    key, numbers, self._take(key) if index is None else index
                )
            if xattrs or odd or not is_decided:
                unfinished.append((len(entries), (key, numbers, xattrs, odd)))
            entries.append((key, fields, kind == S_IFDIR))
        nodes = self._builder.add_all(entries)
        for place, (key, numbers, xattrs, odd) in unfinished:
            node = nodes[place]
            if not key.isascii():
                undecided.append((None if entries[place][2] else node, key, numbers))
            if node is not None and (xattrs or odd):
                self._add_notes(node, key, numbers[0], xattrs or {}, odd or {})

    def _name(self, key: bytes) -> bytes:
        return self.volume.folder + b"/".join(segments(key))

    def _take(self, key: bytes, is_folder: bool = False) -> int | None:
        """Keys may have stray slashes and dots, and members of folders end in a slash."""
        name = self._name(key)
        if not is_folder:
            index = self._members.take(self.volume.folder + key)
            return self._members.take(name) if index is None else index
        index = self._members.take_empty(name if name.endswith(b"/") else name + b"/")
        return self._members.take_empty(name) if index is None else index

    def _join_undecided(self, entries: list[_Undecided]) -> None:
        """Try first the spelling that fits more of the keys: one key's may be another's too."""

        def fits(key: bytes) -> bool:
            return self._name(key) in self._members or self._name(key) + b"/" in self._members

        keys = [key for _, key, _ in entries]
        self._encoded_twice = sum(fits(encoded_again(key)) for key in keys) > sum(map(fits, keys))
        found: dict[int, int] = {}
        for again in (self._encoded_twice, not self._encoded_twice):
            for position, (node, key, _) in enumerate(entries):
                if position not in found:
                    index = self._take(encoded_again(key) if again else key, node is None)
                    if index is not None:
                        found[position] = index
                        if again:
                            message = f"the member name of {self._label(key)} is encoded twice"
                            self._doubts.add(Kind.DOUBLE_ENCODED, message)
        for position, (node, key, numbers) in enumerate(entries):
            if node is not None:
                self._tree.update(node, self._file_fields(key, numbers, found.get(position)))

    def _file_fields(
        self, key: bytes, numbers: tuple[int, ...], index: int | None
    ) -> tuple[int, ...]:
        mode, recorded = numbers[0], numbers[1]
        if index is None:
            message = f"{self._label(key)} is recorded, but its content {self._why_absent}"
            self._doubts.add(Kind.METADATA_ONLY, message)
            return (mode, max(0, recorded), self._origin, NO_CONTENT, _METADATA_ONLY, *numbers[1:])
        size = self._archive.sizes[index]
        if size != recorded and recorded != UNKNOWN:
            message = f"{self._label(key)} is recorded as {recorded:,} bytes and holds {size:,}"
            self._doubts.add(Kind.SIZE_DIFFERS, message)
        if mode & TYPE_BITS == stat.S_IFLNK and not 0 < size <= LONGEST_LINK:
            message = f"the target of the symlink {self._label(key)} is {size:,} bytes long"
            self._doubts.add(Kind.UNREADABLE_FILE, message)
        return (mode, size, self._origin, index, _PRESENT, *numbers[1:])

    def _mend_mode(self, key: bytes, mode: int) -> int:
        """For a record with no usable file type, take its member's."""
        names = [self._name(key), self._name(encoded_again(key))]
        index = next((self._archive.by_name[n] for n in names if n in self._members), None)
        if index is not None and segments(key):
            fallback = self._described(index, is_folder=False).mode
        elif (
            key.endswith(b"/") or not segments(key) or any(n + b"/" in self._members for n in names)
        ):
            fallback = stat.S_IFDIR | 0o555
        else:
            fallback = stat.S_IFREG | 0o444
        message = f"{self._label(key)} has no usable file type in its record, so one was inferred"
        self._doubts.add(Kind.ODD_FIELD, message)
        return fallback if mode < 0 else stat.S_IFMT(fallback) | mode & 0o7777

    def _add_notes(
        self, node: int, key: bytes, mode: int, xattrs: dict[bytes, bytes], odd: dict[bytes, bytes]
    ) -> None:
        check_xattrs(self._doubts, key, mode, xattrs)
        for name in odd:
            message = f"the field {decode(name)} of {self._label(key)} is unknown or out of range"
            self._doubts.add(Kind.ODD_FIELD, f"{message}; see user.fsmount.field.{decode(name)}")
        self._tree.set_notes(node, xattrs, {b"field." + name: odd[name] for name in odd})

    def add_unrecorded(self, members: Iterable[tuple[bytes, int]]) -> None:
        self._builder.enter_volume(self.volume.mount_point)
        for name, index in members:
            path = name[len(self.volume.folder) :]
            if self._encoded_twice:
                path = _decoded_once(path)
            is_folder = name.endswith(b"/") and not self._archive.sizes[index]
            entry = self._described(index, is_folder)
            if not is_folder:
                self._builder.add_file(path, entry)
            elif self._builder.add_folder(path, entry, recorded=False) is None or not path:
                continue
            self._doubts.add(Kind.NO_RECORD, f"{self._label(path)} has no record")

    def _described(self, index: int, is_folder: bool) -> Metadata:
        """What the ZIP knows. In real archives all three of its times hold the access time."""
        kind = stat.S_IFDIR if is_folder else stat.S_IFREG
        mode = kind | (0o555 if is_folder else 0o444)
        entry = Metadata(mode, self._archive.sizes[index], self._origin, index, State.NO_RECORD)
        try:
            member = self._archive.member(index)
        except DamageError:
            return entry
        if member.mode:
            stated = stat.S_IFMT(member.mode)
            # No checksum covers this type, so it must not put content out of reach.
            holds = LONGEST_LINK if stated == stat.S_IFLNK else 0
            if not is_folder and stated in FILE_TYPES - {stat.S_IFDIR} and entry.size <= holds:
                kind = stated
            mode = kind | stat.S_IMODE(member.mode)
        uid, gid = member.owner() or (UNKNOWN, UNKNOWN)
        return entry._replace(mode=mode, uid=uid, gid=gid, atime=member.access_time() * 10**9)

    def _label(self, key: bytes) -> str:
        return decode(self.volume.mount_point.rstrip(b"/") + b"/" + key.lstrip(b"/"))


def _decoded_once(name: bytes) -> bytes:
    try:
        once = name.decode().encode("latin-1")
        once.decode()
    except UnicodeError:
        return name
    return once
