"""One extraction: each chosen entry is written, skipped or failed, and the manifest says which."""

from __future__ import annotations

import errno
import os
import stat
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from fsmount.errors import DamageError, NoContentError, SourceError
from fsmount.evidence.container import Container
from fsmount.reports import listing
from fsmount.reports.extract.copying import copy
from fsmount.reports.extract.destination import Destination, Kept, portable
from fsmount.reports.extract.selection import Choice, Selection
from fsmount.reports.links import leaves, leaving_warning
from fsmount.reports.tables import Csv
from fsmount.reports.timeline import DELETED, Row, RowMaker, where_and_why
from fsmount.reports.walking import EXTRAS_NAMES, Walk
from fsmount.streams.guard import Guarded
from fsmount.streams.summed import BAD_CRC
from fsmount.text import decode
from fsmount.tree.links import shown_target
from fsmount.tree.metadata import State
from fsmount.tree.names import CONTROL_FOLDER
from fsmount.tree.tree import EXTRAS, ROOT

MANIFEST = b"manifest.csv"
COLUMNS = (*listing.COLUMNS, "sha256", "result")
# The first word of a result.
WRITTEN, RECOVERED, SKIPPED, DAMAGED, FAILED = (
    "written",
    "recovered",
    "skipped",
    "damaged",
    "failed",
)

# After one of these, no later file would fare better.
_FATAL = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EIO, errno.ESTALE)
_BAD_NAME = (errno.EINVAL, errno.EILSEQ, errno.ENOENT)  # drivers differ


@dataclass
class _Result:
    word: str
    why: str = ""
    sha256: str | None = None


@dataclass
class _Folder:
    choice: Choice
    entries: Iterator[Choice]
    is_made: bool = False  # only once something in it is wanted
    trouble: str = ""  # why it cannot be made


class Extraction:
    def __init__(
        self,
        container: Container,
        walk: Walk,
        destination: Destination,
        tell: Callable[[str], None],
    ) -> None:
        """`tell` hears of each entry that could not be copied whole."""
        self._container, self._tree = container, container.tree
        self._walk, self._destination, self._tell = walk, destination, tell
        self._rows, self._csv = RowMaker(container), Csv(COLUMNS)
        self._folders: list[_Folder] = []
        self.results: Counter[str] = Counter()  # of all but folders that were made
        self.bytes_written = 0
        self.met_evidence = False  # something was not written because evidence was in the way
        self.leaving_link = ""  # a warning of the first link that leads out

    def run(self, selection: Selection) -> None:
        """Raises OSError if the destination gives out."""
        destination = self._destination
        destination.enter(CONTROL_FOLDER)
        self.manifest_path = destination.path(MANIFEST)
        self._manifest = destination.new_record(MANIFEST)
        try:
            self._append(self._csv.header)
            if extras := selection.top(EXTRAS):
                destination.enter(EXTRAS_NAMES[1])
                self._extract(selection, extras)
                destination.leave()
            destination.leave()
            if root := selection.top(ROOT):
                self._extract(selection, root)
                if root.is_named:
                    self._record_unopened()
        finally:
            os.close(self._manifest)

    def _extract(self, selection: Selection, top: Choice) -> None:
        folders = self._folders = [_Folder(top, selection.within(top), is_made=True)]
        while folders:
            choice = next(folders[-1].entries, None)
            if choice is None:
                folder = folders.pop()
                if why := self._walk.failures.get(folder.choice.path):
                    self._record_unread(folder.choice, why)
                if folder.is_made and folders:
                    self._destination.leave(self._tree.metadata(folder.choice.node))
            elif stat.S_ISDIR(self._tree.metadata(choice.node).mode):
                folders.append(_Folder(choice, selection.within(choice)))
                if choice.is_wanted:
                    self._make_folders()
            else:
                self._make_folders()
                self._take(choice, folders[-1])

    def _make_folders(self) -> None:
        folders = self._folders
        first = len(folders)
        while not (folders[first - 1].is_made or folders[first - 1].trouble):
            first -= 1
        for above, folder in zip(folders[first - 1 :], folders[first:], strict=False):
            folder.is_made = self._take(folder.choice, above).word != FAILED
            if not folder.is_made:
                folder.trouble = above.trouble or f"{decode(folder.choice.path)} could not be made"

    def _take(self, choice: Choice, folder: _Folder) -> _Result:
        row = self._rows.row(choice.path, choice.node, self._tree.metadata(choice.node))
        name = choice.name
        try:
            result = _Result(FAILED, folder.trouble) if folder.trouble else _not_for_writing(row)
            if result is None:
                name, result = self._place(choice, folder.choice.node, row)
        except Kept as kept:
            result, self.met_evidence = _Result(FAILED, str(kept)), True
        except OSError as error:
            result = _Result(FAILED, f"it cannot be written: {error.strerror}")
            if error.errno in _FATAL:
                self._stop(row, error.strerror or "")
                raise OSError(error.errno, error.strerror, self._destination.path(name)) from None
        except KeyboardInterrupt:
            self._stop(row, "it was interrupted")
            raise
        has_failed = result.word == FAILED and not folder.trouble
        if has_failed and os.path.lexists(self._destination.path(name)):
            result.why += "; what lies at its path is not from this run"
        if result.word in (DAMAGED, FAILED) and not folder.trouble:
            self._tell(f"{decode(choice.path)}: {result.why}")
        if result.word == FAILED or not stat.S_ISDIR(row.entry.mode):
            self.results[result.word] += 1
        is_renamed = name != choice.name and result.word not in (SKIPPED, FAILED)
        self._record(row, result, f" as {decode(name)}" if is_renamed else "")
        return result

    def _place(self, choice: Choice, folder: int, row: Row) -> tuple[bytes, _Result]:
        """Under its own name, or under one that the destination can hold."""
        present = self._tree.folders.get(folder, {})
        is_own = present.get(choice.name) == choice.node
        try:
            name = self._destination.free_name(choice.name, present, is_own)
            return name, self._write(name, choice.node, row)
        except OSError as error:
            if error.errno not in _BAD_NAME or portable(choice.name) == choice.name:
                raise
        name = self._destination.free_name(portable(choice.name), present, is_own=False)
        return name, self._write(name, choice.node, row)

    def _write(self, name: bytes, node: int, row: Row) -> _Result:
        entry, is_deleted = row.entry, row.entry.state in DELETED
        try:
            if stat.S_ISDIR(entry.mode):
                self._destination.enter(name, entry.mode)
                return _Result(RECOVERED if is_deleted else WRITTEN)
            is_link = stat.S_ISLNK(entry.mode)
            result = self._link(name, node, row) if is_link else self._file(name, node, row)
        except (DamageError, NoContentError) as error:
            why = where_and_why(error) if isinstance(error, DamageError) else str(error)
            if is_deleted and not isinstance(error, SourceError):
                return _Result(SKIPPED, f"it cannot be recovered: {why}")
            return _Result(FAILED, why)
        if is_deleted:
            result.word = RECOVERED if result.word == WRITTEN else result.word
            result.why = "; ".join(filter(None, ["possibly overwritten", result.why]))
        return result

    def _link(self, name: bytes, node: int, row: Row) -> _Result:
        target = shown_target(self._tree, node, self._container.options.confine_symlinks)
        self._destination.new_link(name, row.entry, target)
        if not self.leaving_link and leaves(self._tree, node, target):
            self.leaving_link = leaving_warning(decode(row.path), target, "the extracted files")
        return _Result(WRITTEN, "" if target == row.link else f"it leads to {decode(target)}")

    def _file(self, name: bytes, node: int, row: Row) -> _Result:
        entry, container = row.entry, self._container
        stream, crc = self._rows.content(node, entry), self._tree.stored_crc(entry)
        # Deleting a file often sets its size to 0, so an empty one would be a guess.
        if entry.state in DELETED and stream.size < max(entry.size, 1):
            raise NoContentError("its record locates no data")
        filled: list[DamageError] = []
        if container.options.fill_damage:
            stream = Guarded(stream, filled.append, fill=True)
        with self._destination.new_file(name, entry) as file:
            sha256, is_sound = copy(stream, crc, file, container.progress)
            if not (is_sound or container.options.fill_damage):
                raise DamageError(BAD_CRC)
        self.bytes_written += stream.size
        if filled:
            return _Result(
                DAMAGED, f"filled with zeros, first at {where_and_why(filled[0])}", sha256
            )
        if not is_sound:
            return _Result(DAMAGED, BAD_CRC, sha256)
        if sha256 is None:
            return _Result(WRITTEN, "not hashed, as it is huge and nearly all holes")
        if entry.recorded_size > stream.size:
            why = f"its record has {entry.recorded_size:,} bytes, more than were acquired"
            return _Result(WRITTEN, why, sha256)
        return _Result(WRITTEN, "", sha256)

    def _record_unread(self, folder: Choice, why: str) -> None:
        row = self._rows.row(folder.path, folder.node, self._tree.metadata(folder.node))
        self._record(row, _Result(FAILED, f"it may lack entries: {why}"), "")
        self.results[FAILED] += 1

    def _record_unopened(self) -> None:
        """Partitions and volumes whose files are not in the tree."""
        shown = self._tree.children(ROOT)
        for partition in (p for image in self._container.images for p in image.partitions):
            unopened = [(f"{partition.name}/{v.name}", True) for v in partition.volumes if v.locked]
            if partition.name.encode() not in shown:
                unopened.append((partition.name, partition.locked))
            for path, is_locked in unopened:
                why = "it is locked" if is_locked else "no file system in it could be opened"
                cells = [f"/{path}", *[None] * (len(COLUMNS) - 2), f"{SKIPPED}: {why}"]
                self._append(self._csv.line(cells))
                self.results[SKIPPED] += 1

    def _stop(self, row: Row, why: str) -> None:
        with suppress(OSError):
            self._record(row, _Result(FAILED, f"the extraction stopped here: {why}"), "")

    def _record(self, row: Row, result: _Result, where: str) -> None:
        text = f"{result.word}{where}: {result.why}" if result.why else result.word + where
        self._append(self._csv.line([*listing.values(row), result.sha256, text]))

    def _append(self, text: str) -> None:
        """At once, so that the manifest is true however the run ends."""
        data = text.encode()
        try:
            while data:
                data = data[os.write(self._manifest, data) :]
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.manifest_path) from None


def _not_for_writing(row: Row) -> _Result | None:
    mode = row.entry.mode
    if stat.S_ISDIR(mode):
        return None
    if row.entry.state == State.DELETED_REALLOC:
        return _Result(SKIPPED, "it cannot be recovered: another file has its record now")
    if not (stat.S_ISREG(mode) or stat.S_ISLNK(mode)):
        return _Result(SKIPPED, "devices, pipes and sockets are not made")
    return None
