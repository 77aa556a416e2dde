"""The public interface for Python programs."""

from __future__ import annotations

import errno
import io
import json
import os
import stat
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, Literal

from fsmount.errors import NoContentError
from fsmount.evidence.container import Container
from fsmount.opening import list_partitions, open_container
from fsmount.options import DEFAULT_CACHE_SIZE, Options
from fsmount.reports import info
from fsmount.reports.expected import parse_expectation
from fsmount.reports.verify import Verification
from fsmount.streams.reader import StreamReader
from fsmount.streams.remote import urls
from fsmount.text import decode, encode
from fsmount.tree.metadata import NO_PROTECTION_CLASS, STATE_LABELS, UNKNOWN

_Path = str | bytes | os.PathLike[str] | os.PathLike[bytes]


@dataclass(frozen=True, kw_only=True)
class Entry:
    """A file, folder or link. What was not recorded is None; an absent time is 0."""

    path: str  # from the root; bytes that are not UTF-8 are surrogates, as with os.fsdecode
    mode: int
    size: int
    inode: int | None  # as recorded, so two files may share one
    uid: int | None
    gid: int | None
    links: int | None
    atime_ns: int
    mtime_ns: int
    ctime_ns: int
    btime_ns: int
    protection_class: int | None
    state: str  # present, metadata-only or no-record
    xattrs: dict[str, bytes]  # the device's own

    def is_dir(self) -> bool:
        return stat.S_ISDIR(self.mode)

    def is_file(self) -> bool:
        return stat.S_ISREG(self.mode)

    def is_symlink(self) -> bool:
        return stat.S_ISLNK(self.mode)


class Evidence:
    """The tree that a mount would show. Get one from `fsmount.open`. Threads may share it."""

    def __init__(self, container: Container, sources: Sequence[str]) -> None:
        self._container = container
        self._tree = container.tree
        self._sources = list(map(urls.absolute, sources))
        self._knows_partitions = container.options.browse
        self._lock = threading.Lock()

    def __enter__(self) -> Evidence:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._container.close()

    @property
    def warnings(self) -> list[str]:
        """What was inferred, renamed or found damaged: one line for each kind."""
        return self._container.doubts.summary()

    def info(self) -> dict[str, Any]:
        """What `fsmount info --json` prints."""
        with self._lock:
            if not self._knows_partitions:
                list_partitions(self._container)
                self._knows_partitions = True
        return _as_printed(info.describe(self._container))

    def verify(self, expect: Iterable[str] = ()) -> dict[str, Any]:
        """What `fsmount verify --json` prints. Each of `expect` is like "md5:HEX".

        It reads all of the evidence. The outcome is under "verdict", and is no exception.
        """
        expected = list(map(parse_expectation, [expect] if isinstance(expect, str) else expect))
        # Afresh, so that no cache, no index and nothing found inside a disk sways the verdict.
        options = replace(self._container.options, browse=False, verify=False, index=None)
        with closing(open_container(self._sources, options)) as container:
            return _as_printed(Verification(container, expected).as_json())

    def walk(self, path: _Path = "/") -> Iterator[Entry]:
        """The entry at `path` and all below it: parents first, then by name."""
        return (self._entry(found, node) for found, node in self._tree.walk(self._find(path)))

    def lookup(self, path: _Path) -> Entry:
        """Raises FileNotFoundError. Symlinks are never followed."""
        node = self._find(path)
        return self._entry(self._tree.path(node), node)

    def readlink(self, path: _Path) -> str:
        """The target as stored."""
        metadata = self._tree.metadata(self._find(path))
        if not stat.S_ISLNK(metadata.mode):
            raise OSError(errno.EINVAL, "Not a symlink", os.fspath(path))
        return decode(self._tree.link_target(metadata))

    def open(self, path: _Path) -> io.RawIOBase:
        """A seekable binary file. A read gives all that was asked for, or raises DamageError."""
        node = self._find(path)
        mode = self._tree.metadata(node).mode
        if not stat.S_ISREG(mode):
            code = errno.EISDIR if stat.S_ISDIR(mode) else errno.EINVAL
            raise OSError(code, "Not a regular file", os.fspath(path))
        try:
            return StreamReader(self._container.open(node))
        except NoContentError as error:
            raise NoContentError(f"{os.fsdecode(path)}: {error}") from None

    def _find(self, path: _Path) -> int:
        name = os.fspath(path)
        return self._tree.lookup(name if isinstance(name, bytes) else encode(name))

    def _entry(self, path: bytes, node: int) -> Entry:
        found, notes = self._tree.metadata(node), self._tree.notes(node)
        inode, uid, gid, links = (
            None if value == UNKNOWN else value
            for value in (found.inode, found.uid, found.gid, found.links)
        )
        protection = found.protection_class
        return Entry(
            path=decode(path),
            mode=found.mode,
            size=found.size,
            inode=inode,
            uid=uid,
            gid=gid,
            links=links,
            atime_ns=found.atime,
            mtime_ns=found.mtime,
            ctime_ns=found.ctime,
            btime_ns=found.btime,
            protection_class=None if protection == NO_PROTECTION_CLASS else protection,
            state=STATE_LABELS[found.state],
            xattrs={decode(name): value for name, value in notes.xattrs.items()} if notes else {},
        )


def _as_printed(document: info.Json) -> dict[str, Any]:
    """Also a copy, so that a caller who changes it changes nothing of ours."""
    printed: dict[str, Any] = json.loads(info.to_json(document))
    return printed


def open(
    source: _Path,
    *parts: _Path,
    password: str | bytes | None = None,
    key_file: _Path | None = None,
    cache_size: int = DEFAULT_CACHE_SIZE,
    damaged: Literal["error", "zeros"] = "error",
    browse: bool = False,
    verify: bool = False,
    format: Literal["auto", "raw"] = "auto",
    salvage: bool = False,
    snapshots: bool = False,
    index: _Path | None = None,
    s3_role: bool = False,
) -> Evidence:
    """Open paths or URLs, or raise OpenError. The keywords mean what the mount options do."""
    if damaged not in ("error", "zeros"):
        raise ValueError(f"damaged must be 'error' or 'zeros', not {damaged!r}")
    if format not in ("auto", "raw"):
        raise ValueError(f"format must be 'auto' or 'raw', not {format!r}")
    if cache_size < 0:
        raise ValueError("cache_size must not be negative")
    secret = encode(password) if isinstance(password, str) else password
    options = Options(
        cache_size=cache_size,
        password=lambda: secret,
        key_file=None if key_file is None else os.path.abspath(os.fsdecode(key_file)),
        fill_damage=damaged == "zeros",
        browse=browse,
        verify=verify,
        raw=format == "raw",
        salvage=salvage,
        snapshots=snapshots,
        index=None if index is None else os.fsdecode(index),
        s3_role=s3_role,
    )
    sources = [os.fsdecode(path) for path in (source, *parts)]
    return Evidence(open_container(sources, options), sources)
