"""Places on this machine. Files are opened read-only, with a bounded number of descriptors."""

from __future__ import annotations

import errno
import os
import stat
import threading
from collections.abc import Iterator
from contextlib import suppress

from fsmount.errors import OpenError, SourceError
from fsmount.streams.places import Place, Source
from fsmount.streams.watch import Watch, version_of

# Well under the smallest open-file limit in use, 256, however many parts a set has.
_MOST_OPEN = 64
_MOST_FOLDERS_HELD = 16
_SMALL_READ = 32768
_PAGE = 4096  # the kernel reads, and so fails, no less


class _Descriptor:
    """Closes when the last reader lets go, so that the pool may drop one that is in use."""

    def __init__(self, number: int) -> None:
        self.number = number
        self._close = os.close  # still at hand while the interpreter shuts down

    def __del__(self) -> None:
        self._close(self.number)


def _open_untouched(path: str, folder: int | None) -> _Descriptor:
    # O_NONBLOCK: a FIFO must not hang us before we can see what it is.
    flags = os.O_RDONLY | os.O_CLOEXEC | os.O_NONBLOCK
    try:
        return _Descriptor(os.open(path, flags | os.O_NOATIME, dir_fd=folder))
    except PermissionError:  # O_NOATIME is for the file's owner
        return _Descriptor(os.open(path, flags, dir_fd=folder))


class FilePool:
    def __init__(self) -> None:
        self._open: dict[SourceFile, _Descriptor] = {}
        # Files are opened late, or again. They must be the same, though their folder was renamed.
        self._folders: dict[str, _Descriptor] = {}
        self._versions: dict[str, tuple[int, int]] = {}
        self._lock = threading.Lock()
        self._closed = False

    def open(self, place: Place) -> SourceFile:
        path = str(place)
        try:
            descriptor = self._open_path(place.path, path)
            status = os.fstat(descriptor.number)
            if not (stat.S_ISREG(status.st_mode) or stat.S_ISBLK(status.st_mode)):
                raise OpenError(f"{path} is not a regular file")
            size = os.lseek(descriptor.number, 0, os.SEEK_END)
        except OSError as error:
            raise OpenError(f"cannot open {path}: {error.strerror}") from None
        if not self.expect(place.path, status):
            raise OpenError(f"{path} has changed since the evidence was opened")
        file = SourceFile(self, place, size, status, descriptor)
        self._keep(file, descriptor)
        return file

    def expect(self, path: str, status: os.stat_result) -> bool:
        """Note what a file is like, and say whether it was so when it was first seen."""
        return self._versions.setdefault(path, version_of(status)) == version_of(status)

    def hold_folder(self, path: str) -> None:
        if path not in self._folders and len(self._folders) < _MOST_FOLDERS_HELD:
            with suppress(OSError):
                self._folders[path] = _Descriptor(os.open(path, os.O_PATH | os.O_CLOEXEC))

    def descriptor(self, file: SourceFile) -> _Descriptor:
        descriptor = self._open.get(file)
        if descriptor is None:
            if self._closed:
                raise ValueError("the evidence has been closed")
            descriptor = self._open_path(file.path, file.path)
            status = os.fstat(descriptor.number)
            if (status.st_dev, status.st_ino) != file.identity:
                raise OSError(0, "it was replaced after it was opened")
            self._keep(file, descriptor)
        return descriptor

    def _open_path(self, path: str, as_given: str) -> _Descriptor:
        try:
            return _open_untouched(as_given, None)
        except FileNotFoundError:
            for name, folder in list(self._folders.items()):
                if path.startswith(name + "/"):
                    return _open_untouched(path[len(name) + 1 :], folder.number)
            raise

    def _keep(self, file: SourceFile, descriptor: _Descriptor) -> None:
        with self._lock:
            self._open[file] = descriptor
            if len(self._open) > _MOST_OPEN:
                dropped = next(iter(self._open))
                del self._open[dropped]
                self.hold_folder(os.path.dirname(dropped.path))

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._open.clear()
            self._folders.clear()


class LocalPlace(Place):
    def __init__(self, pool: FilePool, given: str) -> None:
        self._pool = pool
        self._given = given
        self.path = os.path.abspath(given)

    def __str__(self) -> str:
        return self._given

    @property
    def parent(self) -> Place:
        return LocalPlace(self._pool, os.path.dirname(self.path))

    def child(self, name: str) -> Place:
        return LocalPlace(self._pool, os.path.join(self._given, name))

    def real(self) -> Place:
        return LocalPlace(self._pool, os.path.realpath(self._given))

    def exists(self) -> bool:
        return os.path.lexists(self._given)

    def is_file(self) -> bool:
        return os.path.isfile(self._given)

    def is_folder(self) -> bool:
        return os.path.isdir(self._given)

    def names(self) -> list[str]:
        try:
            return sorted(os.listdir(self._given))
        except OSError as error:
            raise OpenError(f"cannot list {self}: {error.strerror}") from None

    def files_below(self) -> Iterator[tuple[str, int]]:
        self._pool.hold_folder(self.path)
        for parent, folders, files in os.walk(self.path):
            folders.sort()
            for name in folders + sorted(files):
                path = os.path.join(parent, name)
                relative = os.path.relpath(path, self.path)
                if os.path.islink(path):
                    self.inside(relative)
                if os.path.isfile(path):
                    status = os.stat(path)
                    self._pool.expect(path, status)
                    yield relative, status.st_size

    def open(self) -> Source:
        return self._pool.open(self)

    def absolute(self) -> Place:
        return LocalPlace(self._pool, self.path)


class SourceFile(Source):
    """Every read is followed by a look at the file, so that no byte of a later one is served."""

    plain = True

    def __init__(
        self,
        pool: FilePool,
        place: Place,
        size: int,
        status: os.stat_result,
        descriptor: _Descriptor,
    ) -> None:
        self._pool = pool
        self.place = place
        self.size = size
        self.identity = (status.st_dev, status.st_ino)
        self._watch = Watch(descriptor.number, status)

    def read(self, offset: int, length: int) -> bytearray:
        # Opening a ZIP member takes a few small reads, and a walk opens many.
        if length <= _SMALL_READ and 0 <= offset <= self.size - length:
            try:
                descriptor = self._pool.descriptor(self)
                data = os.pread(descriptor.number, length, offset)
                if len(data) == length and self._watch.is_unchanged(descriptor.number):
                    return bytearray(data)
            except OSError:
                pass  # the long way says why
        return super().read(offset, length)

    def read_into(self, offset: int, buffer: memoryview) -> None:
        end = offset + len(buffer)
        try:
            descriptor = self._pool.descriptor(self)
            failure = self._fill(descriptor, offset, buffer)
            if self._watch.is_unchanged(descriptor.number):
                if failure:
                    raise failure
                return
        except OSError as error:
            raise SourceError(f"cannot read {self.path}: {error.strerror}", offset, end) from None
        raise SourceError(f"{self.path} {self._watch.change} since it was opened", 0, self.size)

    def _fill(self, descriptor: _Descriptor, offset: int, buffer: memoryview) -> SourceError | None:
        """After an I/O error it goes on page by page, to find the one that is bad."""
        by_page = False
        while buffer:
            piece = buffer[: _PAGE - offset % _PAGE] if by_page else buffer
            try:
                count = os.preadv(descriptor.number, (piece,), offset)
            except OSError as error:
                if error.errno != errno.EIO:
                    raise
                if offset % _PAGE + len(piece) <= _PAGE:
                    reason = f"cannot read {self.path}: {error.strerror}"
                    return SourceError(reason, offset, offset + len(piece))
                by_page = True
                continue
            if not count:
                return SourceError(f"{self.path} has shrunk since it was opened", offset, self.size)
            offset, buffer = offset + count, buffer[count:]
        return None
