"""The folder that is extracted to.

Every call names one entry of a folder that is held open, and follows no link. So nothing that the
evidence names, or that lay there before, can lead outside.
"""

from __future__ import annotations

import errno
import os
import re
import stat
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import count

from fsmount.errors import UsageError
from fsmount.limits import MIB
from fsmount.text import decode, encode
from fsmount.tree.metadata import Metadata
from fsmount.tree.names import fit

_FOLDER = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW | os.O_CLOEXEC
_NEW_FILE = os.O_RDWR | os.O_CREAT | os.O_EXCL | os.O_CLOEXEC
_PERMISSIONS = 0o777  # and so never setuid, setgid or sticky
_NOT_ON_WINDOWS = re.compile(r'[\x00-\x1f"*:<>?\\|\udc80-\udcff]|[. ]\Z')


def portable(name: bytes) -> bytes:
    """The name as a disk from Windows can hold it, with %XX for each byte that it cannot."""
    return encode(_NOT_ON_WINDOWS.sub(lambda m: f"%{encode(m[0])[0]:02X}", decode(name)))


class Kept(UsageError):
    """What is in the way is evidence, or a secret of it."""


@dataclass
class _Level:
    path: bytes
    identity: tuple[int, int]
    before: frozenset[bytes]  # the names that it held when it was entered
    used: set[bytes] = field(default_factory=set)


class Destination:
    """It is in one folder at a time. Only that one is open, so a tree may be of any depth."""

    def __init__(self, path: str, protection: Callable[[str], str | None]) -> None:
        """`protection` says why a path may not be written to, if so."""
        os.makedirs(path, exist_ok=True)
        self._protection = protection
        self._partial = b".fsmount-%s.part" % os.urandom(6).hex().encode()
        self._levels: list[_Level] = []
        self._folder = os.open(path, _FOLDER & ~os.O_NOFOLLOW)
        self._note_level(os.fsencode(path))
        self.replaced = 0

    def close(self) -> None:
        os.close(self._folder)

    def path(self, name: bytes = b"") -> str:
        """For messages."""
        return os.fsdecode(os.path.join(self._levels[-1].path, name))

    def free_name(self, name: bytes, others: Container[bytes], is_own: bool) -> bytes:
        """`name` if it is the entry's own, and else a stand-in that is none of the `others`.

        Where the disk takes `a` and `A` for one name, the second of them gets a stand-in too.
        """
        level = self._levels[-1]
        for number in count(1):
            tried = fit(name, b" (%d)" % number if number > 1 else b"")
            if tried in (b"", b".", b"..") or tried in level.used:
                continue
            if tried in others and not (is_own and tried == name):
                continue
            if tried in level.before or self._status(tried) is None:
                break
        level.used.add(tried)
        return tried

    def enter(self, name: bytes, mode: int = _PERMISSIONS) -> None:
        self._levels[-1].used.add(name)
        status = self._status(name)
        if status and stat.S_ISLNK(status.st_mode):
            os.unlink(name, dir_fd=self._folder)
            self.replaced += 1
        elif status:
            self._check(name)
        with suppress(FileExistsError):
            os.mkdir(name, mode & _PERMISSIONS | stat.S_IRWXU, dir_fd=self._folder)
        self._move(os.open(name, _FOLDER, dir_fd=self._folder))
        self._note_level(os.path.join(self._levels[-1].path, name))

    def leave(self, entry: Metadata | None = None) -> None:
        """A folder's times are set last, as what is written in it changes them."""
        if entry:
            with suppress(OSError, OverflowError):
                os.utime(self._folder, ns=(entry.atime, entry.mtime))
        self._levels.pop()
        self._move(os.open("..", _FOLDER, dir_fd=self._folder))
        if _identity(self._folder) != self._levels[-1].identity:
            raise OSError(errno.ESTALE, "a folder was moved during the extraction", self.path())

    @contextmanager
    def new_file(self, name: bytes, entry: Metadata) -> Iterator[int]:
        """Gives a descriptor to write to. The file gets its name only if all went well."""
        mode = entry.mode & _PERMISSIONS | stat.S_IRUSR
        file = os.open(self._partial, _NEW_FILE, mode, dir_fd=self._folder)
        with self._becoming(name, entry):
            try:
                yield file
            finally:
                os.close(file)  # a file server may say only now that it is full

    def new_link(self, name: bytes, entry: Metadata, target: bytes) -> None:
        os.symlink(target, self._partial, dir_fd=self._folder)
        with self._becoming(name, entry):
            pass

    def new_record(self, name: bytes) -> int:
        """A file of our own, to write to bit by bit. An earlier one is kept, with a number."""
        folder = self._folder
        if status := self._status(name):
            if stat.S_ISREG(status.st_mode):
                self._check(name)
            stem, extension = os.path.splitext(name)
            numbered = (b"%s.%d%s" % (stem, number, extension) for number in count(1))
            kept = next(each for each in numbered if self._status(each) is None)
            os.rename(name, kept, src_dir_fd=folder, dst_dir_fd=folder)
        return os.open(name, _NEW_FILE, 0o666, dir_fd=folder)

    @contextmanager
    def _becoming(self, name: bytes, entry: Metadata) -> Iterator[None]:
        folder, partial = self._folder, self._partial
        try:
            yield
            with suppress(OverflowError, PermissionError):  # the manifest has the times anyway
                times = (entry.atime, entry.mtime)
                os.utime(partial, ns=times, dir_fd=folder, follow_symlinks=False)
            if name not in self._levels[-1].before or self._may_replace(name):
                # A rename, so that another name of what was there keeps its content.
                os.rename(partial, name, src_dir_fd=folder, dst_dir_fd=folder)
                return
        except BaseException:
            with suppress(OSError):
                os.unlink(partial, dir_fd=folder)
            raise
        os.unlink(partial, dir_fd=folder)

    def _may_replace(self, name: bytes) -> bool:
        """False if the file is to be kept and is the same, as a ZIP from an earlier run is."""
        status = self._status(name)
        if status and not stat.S_ISLNK(status.st_mode):
            try:
                self._check(name)
            except Kept:
                if self._is_same(name, status):
                    return False
                raise
        self.replaced += status is not None and not stat.S_ISDIR(status.st_mode)
        return True

    def _is_same(self, name: bytes, status: os.stat_result) -> bool:
        new = os.lstat(self._partial, dir_fd=self._folder)
        if not (stat.S_ISREG(status.st_mode) and stat.S_ISREG(new.st_mode)):
            return False
        if status.st_size != new.st_size:
            return False

        def opener(path: str, flags: int) -> int:
            return os.open(path, flags | os.O_NOFOLLOW, dir_fd=self._folder)

        with (
            open(name, "rb", opener=opener) as old,
            open(self._partial, "rb", opener=opener) as ours,
        ):
            return all(old.read(MIB) == ours.read(MIB) for _ in range(0, new.st_size, MIB))

    def _check(self, name: bytes) -> None:
        if why := self._protection(self.path(name)):
            raise Kept(f"{self.path(name)} {why}")

    def _status(self, name: bytes) -> os.stat_result | None:
        try:
            return os.lstat(name, dir_fd=self._folder)
        except FileNotFoundError:
            return None

    def _move(self, folder: int) -> None:
        os.close(self._folder)
        self._folder = folder

    def _note_level(self, path: bytes) -> None:
        before = frozenset(map(os.fsencode, os.listdir(self._folder)))
        self._levels.append(_Level(path, _identity(self._folder), before))


def _identity(folder: int) -> tuple[int, int]:
    status = os.fstat(folder)
    return status.st_dev, status.st_ino
