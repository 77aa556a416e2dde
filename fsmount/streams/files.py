"""Places on this machine. Files are opened read-only, with a bounded number of descriptors."""

from __future__ import annotations

import os
import stat
import threading
from collections.abc import Iterator

from fsmount.errors import OpenError, SourceError
from fsmount.streams.places import Place, Source

# Well under the smallest open-file limit in use, 256, however many parts a set has.
_MOST_OPEN = 64
_SMALL_READ = 4096


class _Descriptor:
    """Closes when the last reader lets go, so that the pool may drop one that is in use."""

    def __init__(self, number: int) -> None:
        self.number = number
        self._close = os.close  # still at hand while the interpreter shuts down

    def __del__(self) -> None:
        self._close(self.number)


def _open_untouched(path: str) -> _Descriptor:
    # O_NONBLOCK: a FIFO must not hang us before we can see what it is.
    flags = os.O_RDONLY | os.O_CLOEXEC | os.O_NONBLOCK
    try:
        return _Descriptor(os.open(path, flags | os.O_NOATIME))
    except PermissionError:  # O_NOATIME is for the file's owner
        return _Descriptor(os.open(path, flags))


class FilePool:
    def __init__(self) -> None:
        self._open: dict[SourceFile, _Descriptor] = {}
        self._lock = threading.Lock()
        self._closed = False

    def open(self, place: Place) -> SourceFile:
        path = str(place)
        try:
            descriptor = _open_untouched(path)
            status = os.fstat(descriptor.number)
            if not (stat.S_ISREG(status.st_mode) or stat.S_ISBLK(status.st_mode)):
                raise OpenError(f"{path} is not a regular file")
            size = os.lseek(descriptor.number, 0, os.SEEK_END)
        except OSError as error:
            raise OpenError(f"cannot open {path}: {error.strerror}") from None
        file = SourceFile(self, place, size, (status.st_dev, status.st_ino))
        self._keep(file, descriptor)
        return file

    def descriptor(self, file: SourceFile) -> _Descriptor:
        descriptor = self._open.get(file)
        if descriptor is None:
            if self._closed:
                raise ValueError("the evidence has been closed")
            descriptor = _open_untouched(file.path)
            status = os.fstat(descriptor.number)
            if (status.st_dev, status.st_ino) != file.identity:
                raise OSError(0, "it was replaced after it was opened")
            self._keep(file, descriptor)
        return descriptor

    def _keep(self, file: SourceFile, descriptor: _Descriptor) -> None:
        with self._lock:
            self._open[file] = descriptor
            if len(self._open) > _MOST_OPEN:
                del self._open[next(iter(self._open))]

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._open.clear()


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
        for parent, folders, files in os.walk(self.path):
            folders.sort()
            for name in folders + sorted(files):
                path = os.path.join(parent, name)
                relative = os.path.relpath(path, self.path)
                if os.path.islink(path):
                    self.inside(relative)
                if os.path.isfile(path):
                    yield relative, os.path.getsize(path)

    def open(self) -> Source:
        return self._pool.open(self)

    def absolute(self) -> Place:
        return LocalPlace(self._pool, self.path)


class SourceFile(Source):
    plain = True

    def __init__(self, pool: FilePool, place: Place, size: int, identity: tuple[int, int]) -> None:
        self._pool = pool
        self.place = place
        self.size = size
        self.identity = identity

    def read(self, offset: int, length: int) -> bytearray:
        # Opening a ZIP member takes two small reads, and a walk opens many.
        if length <= _SMALL_READ and 0 <= offset <= self.size - length:
            try:
                data = os.pread(self._pool.descriptor(self).number, length, offset)
            except OSError:
                data = b""  # the long way says why
            if len(data) == length:
                return bytearray(data)
        return super().read(offset, length)

    def read_into(self, offset: int, buffer: memoryview) -> None:
        end = offset + len(buffer)
        try:
            descriptor = self._pool.descriptor(self)
            while offset < end:
                count = os.preadv(descriptor.number, (buffer,), offset)
                if not count:
                    reason = f"{self.path} has shrunk since it was opened"
                    raise SourceError(reason, offset, self.size)
                offset += count
                buffer = buffer[count:]
        except OSError as error:
            raise SourceError(f"cannot read {self.path}: {error.strerror}", offset, end) from None
