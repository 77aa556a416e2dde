"""Makes each member an entry of the device's tree."""

from __future__ import annotations

import stat
from array import array
from calendar import timegm
from collections.abc import Iterable
from datetime import datetime
from functools import lru_cache
from itertools import islice

from fsmount.doubts import Kind
from fsmount.evidence.container import Container
from fsmount.formats.phone.blocks import Shape, Shapes, read_attributes
from fsmount.formats.phone.origin import PhoneOrigin
from fsmount.formats.phone.writers import Writer
from fsmount.formats.zip.archive import ZipArchive
from fsmount.formats.zip.records import Facts
from fsmount.text import decode
from fsmount.tree.builder import NewEntry, TreeBuilder
from fsmount.tree.metadata import FILE_TYPES, LONGEST_LINK, TYPE_BITS, UNKNOWN, State
from fsmount.tree.xattrs import check_xattrs

_SECOND = 10**9
_BATCH = 1024
_PRESENT = int(State.PRESENT)
_FILE, _FOLDER = stat.S_IFREG, stat.S_IFDIR
_EARLIEST_DOS_TIME = 0x00210000  # 1980, to which writers raise whatever is earlier or unknown


class Entries:
    def __init__(self, container: Container, archive: ZipArchive, writer: Writer) -> None:
        self._tree = container.tree
        self._doubts = container.doubts
        self._archive = archive
        self._writer = writer
        self._builder = TreeBuilder(container.tree, container.doubts)
        self._crcs = array("I")
        self._origins: dict[int, int] = {}
        self._dos_times = 0
        self._shapes = Shapes()
        self._others: list[tuple[bytes, int]] = []

    def add_all(self) -> list[tuple[bytes, int]]:
        """Returns the names and numbers of the members that are not the device's."""
        members = enumerate(self._archive.facts())
        for _ in range(0, len(self._archive.sizes), _BATCH):
            self._add_batch(islice(members, _BATCH))
        self._finish()
        return self._others

    def _add_batch(self, members: Iterable[tuple[int, Facts]]) -> None:
        root, beside = self._writer.root, self._writer.beside
        has_blocks, has_placeholders = self._writer.has_blocks, self._writer.has_placeholders
        # The bits of a mode of which one must be set, for its permissions to be the device's.
        telling_bits = (0o7777 if has_placeholders else 0xFFFF) * has_blocks
        shape_of, origins, sizes = self._shapes.of, self._origins, self._archive.sizes
        add_crc, skip = self._crcs.append, len(root)
        entries: list[NewEntry] = []
        noted = []
        for index, (name, extra, crc, dos_time, attributes) in members:
            add_crc(crc)
            if (root and not name.startswith(root)) or (beside and name.startswith(beside)):
                self._others.append((name, index))
                continue
            path, size, mode = name[skip:].strip(b"/"), sizes[index], attributes >> 16
            if not has_blocks:
                extra = b""
            shape = shape_of(extra)
            modify, access, change, birth, uid, gid, inode, device, protection = shape.values(extra)
            if not shape.has_times:
                modify = self._dos_seconds(dos_time, path)
            elif (modify | access | change | birth) >> 31:
                message = f"a time of {_label(path)} is shown after 2038, and may mean before 1970"
                self._doubts.add(Kind.TIME_AMBIGUOUS, message)
            if has_placeholders and not (uid or gid):
                uid = gid = UNKNOWN
            kind = mode & TYPE_BITS
            if kind != _FILE or name[-1:] == b"/":
                kind = self._kind(name, kind, path, size)
            if not mode & telling_bits:
                mode = 0o555 if kind == _FOLDER else 0o444
            fields = (
                kind | mode & 0o7777, size, origins.get(device) or self._add_origin(device), index,
                _PRESENT, UNKNOWN, inode, uid, gid, UNKNOWN, protection,
                access * _SECOND, modify * _SECOND, change * _SECOND, birth * _SECOND,
            )  # fmt: skip
            if shape.attributes or shape.odd:
                noted.append((len(entries), (path, kind, shape, extra)))
            entries.append((path, fields, kind == _FOLDER))
        nodes = self._builder.add_all(entries)
        for place, notes in noted:
            if (node := nodes[place]) is not None:
                self._add_notes(node, *notes)

    def _finish(self) -> None:
        # Python's zipfile, which UFADE uses, seldom gives a folder a member.
        self._builder.finish(warn_of_supplied=self._writer.has_blocks)
        if self._dos_times:
            message = (
                f"{self._dos_times:,} entries have only the ZIP's own time, a wall clock of the "
                "acquiring machine that may be the acquisition's. It is given as if it were UTC"
            )
            self._doubts.add(Kind.TIME_AMBIGUOUS, message, self._dos_times)

    def _kind(self, name: bytes, stated: int, path: bytes, size: int) -> int:
        """A member with content is a file or a link, whatever else it claims to be."""
        if name.endswith(b"/"):
            stated = stat.S_IFDIR
        elif stated not in FILE_TYPES:
            return stat.S_IFREG
        if stated == stat.S_IFLNK:
            if not 0 < size <= LONGEST_LINK:
                message = f"the target of the symlink {_label(path)} is {size:,} bytes long"
                self._doubts.add(Kind.UNREADABLE_FILE, message)
        elif size:
            message = f"{_label(path)} holds {size:,} bytes, so it is shown as a regular file"
            self._doubts.add(Kind.ODD_FIELD, message)
            return stat.S_IFREG
        return stated

    def _dos_seconds(self, dos_time: int, path: bytes) -> int:
        seconds = _from_dos(dos_time) if self._writer.has_dos_time else 0
        if seconds is None:
            self._doubts.add(Kind.TIME_AMBIGUOUS, f"{_label(path)} has an impossible date")
        self._dos_times += bool(seconds)
        return seconds or 0

    def _add_origin(self, device: int) -> int:
        self._origins[device] = self._tree.add_origin(PhoneOrigin(self._archive, self._crcs))
        return self._origins[device]

    def _add_notes(self, node: int, path: bytes, kind: int, shape: Shape, extra: bytes) -> None:
        xattrs = read_attributes(extra[shape.attributes]) if shape.attributes else {}
        if xattrs is None:  # the shape is that of a member whose attributes were sound
            shape, xattrs = Shape(extra), {}
        odd = {name: extra[body] for name, body in shape.odd.items()}
        check_xattrs(self._doubts, path, kind, xattrs)
        for name in map(decode, odd):
            message = f"the block {name} of {_label(path)} is short or of an unknown form"
            self._doubts.add(Kind.ODD_FIELD, f"{message}; see user.fsmount.field.{name}")
        self._tree.set_notes(node, xattrs, {b"field." + name: odd[name] for name in odd})


def _label(path: bytes) -> str:
    return f"/{decode(path)}"


@lru_cache(4096)
def _from_dos(packed: int) -> int | None:
    """None for a date that cannot be."""
    if packed in (0, _EARLIEST_DOS_TIME):
        return 0
    date = 1980 + (packed >> 25), packed >> 21 & 15, packed >> 16 & 31
    try:
        moment = datetime(*date, packed >> 11 & 31, packed >> 5 & 63, (packed & 31) * 2)
    except ValueError:
        return None
    return timegm(moment.timetuple())
