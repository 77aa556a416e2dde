"""How a daemon sends a timeline to a command: as a hidden file of MessagePack values.

The command formats the rows itself, so its output is the same as from the source.
"""

from __future__ import annotations

import re
import threading
import time
from collections.abc import Iterator
from itertools import count
from typing import Any, BinaryIO
from urllib.parse import unquote_to_bytes

import msgpack

from fsmount.errors import DamageError, MountError, NoContentError, OpenError
from fsmount.evidence.container import Container
from fsmount.reports.timeline import Outcome, Row, Scope, Timeline, timeline
from fsmount.tree.metadata import Metadata, NtfsDetails
from fsmount.tree.tree import Notes

# Unlisted. Gives a folder's node, for the name of a feed.
NODE_XATTR = b"user.fsmount.node"
# The 2 is the version of the rows. A daemon may outlive an upgrade of the command.
_NAME = b".rows2-%d-%s-%d%d"
_NAME_PATTERN = re.compile(
    rb"\.rows2-([0-9]{1,10})-((?:(?:md5|sha1|sha256),){0,3})-([01])([01])(?:-(.*))?", re.DOTALL
)
LONGEST_FEED_NAME = 1024  # as FUSE allows
# So that the reader can show progress.
_LONGEST_WAIT = 0.2
_SCOPES_KEPT = 256
_ERRORS = (OpenError, DamageError, NoContentError)


def feed_name(scope: Scope) -> bytes:
    hashes = "".join(f"{name}," for name in scope.hashes).encode()
    name = _NAME % (scope.top, hashes, scope.deleted, scope.recursive)
    if scope.listed is None:
        return name
    return name + b"-" + scope.listed.replace(b"%", b"%25").replace(b"/", b"%2F")


def _scope_of(name: bytes) -> Scope | None:
    if not (match := _NAME_PATTERN.fullmatch(name)):
        return None
    hashes = tuple(match[2].decode().split(",")[:-1])
    listed = None if match[5] is None else unquote_to_bytes(match[5])
    return Scope(int(match[1]), hashes, match[3] == b"1", listed, match[4] == b"1")


class Feeds:
    """Numbers the feeds that were lately looked up. No number is used twice."""

    def __init__(self, container: Container) -> None:
        self._container = container
        self._scopes: dict[int, Scope] = {}
        self._numbers = count()
        self._lock = threading.Lock()

    def number(self, name: bytes) -> int | None:
        scope = _scope_of(name)
        if scope is None or scope.top not in self._container.tree.folders:
            return None
        with self._lock:
            number = next((n for n, known in self._scopes.items() if known == scope), None)
            number = next(self._numbers) if number is None else number
            self._scopes[number] = self._scopes.pop(number, scope)  # now the newest
            if len(self._scopes) > _SCOPES_KEPT:
                del self._scopes[next(iter(self._scopes))]
        return number

    def open(self, number: int) -> Feed:
        if (scope := self._scopes.get(number)) is None:
            raise DamageError("too many listings were asked of the mount at once")
        return Feed(self._container, scope)


class Feed:
    """The daemon's end. It can only be read in order."""

    def __init__(self, container: Container, scope: Scope) -> None:
        self._values = self._produce(container, scope)
        self._pending = bytearray()

    @staticmethod
    def _produce(container: Container, scope: Scope) -> Iterator[bytes]:
        pack = msgpack.Packer(default=_wide_integer, unicode_errors="surrogateescape").pack

        def values() -> Iterator[Any]:
            try:
                outcome = yield from timeline(container, scope)
                yield outcome._asdict()
            except _ERRORS as error:  # the path to be listed leads nowhere
                kind = next(n for n, known in enumerate(_ERRORS) if isinstance(error, known))
                yield {"error": kind, "message": str(error)}

        return map(pack, values())

    def read(self, size: int) -> bytes:
        deadline = time.monotonic() + _LONGEST_WAIT
        while len(self._pending) < size and (value := next(self._values, None)):
            self._pending += value
            if time.monotonic() > deadline:
                break
        data = bytes(self._pending[:size])
        del self._pending[:size]
        return data


def _wide_integer(value: int) -> Any:
    return msgpack.ExtType(0, b"%d" % value)


def receive(file: BinaryIO) -> Timeline:
    """The command's end."""
    for value in msgpack.Unpacker(
        file,
        use_list=False,
        unicode_errors="surrogateescape",
        ext_hook=lambda _, digits: int(digits),
        read_size=256 * 1024,
        max_buffer_size=0,
    ):
        if isinstance(value, dict):
            if "error" in value:
                raise _ERRORS[int(value["error"])](value["message"])
            return Outcome(**value)
        if isinstance(value, int):
            yield value
        else:
            path, entry, digits, file_system, link, stream, ntfs, notes, *rest = value
            rest = [ntfs and NtfsDetails(*ntfs), notes and Notes(*notes), *rest]
            yield Row(path, Metadata(*entry), digits, file_system, link, stream, *rest)
    raise MountError("the mount went away before its timeline was complete")
