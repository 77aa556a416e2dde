"""One file on a server. Every answer is held to the version that was first seen."""

from __future__ import annotations

from collections.abc import Callable
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple

from fsmount.streams.remote.requests import Requests
from fsmount.streams.remote.stores import Cause, Failure

if TYPE_CHECKING:
    from obstore import GetOptions, GetResult

_CHANGED = "it has changed since it was opened"


class Version(NamedTuple):
    size: int
    tag: str | None
    modified: datetime | None  # only for want of a tag: mirrors of one file differ in it


def _version_of(answer: GetResult) -> Version:
    meta = answer.meta
    tag = meta["e_tag"] or None
    return Version(meta["size"], tag, None if tag else meta["last_modified"])


class RemoteObject:
    """Its methods wait for the network, so are for the threads of `Requests`."""

    def __init__(self, requests: Requests, get: Callable[[GetOptions], GetResult]) -> None:
        self._requests = requests
        self._get = get
        self._has_changed = False
        self._version: Version | None = None

    def greet(self, length: int) -> memoryview:
        """Learn its version from its first bytes: a presigned URL refuses HEAD. Raises Failure."""
        try:
            return self.fetch(0, length)
        except Failure as failure:
            # That is also how servers answer for a file that has no first byte.
            if failure.cause not in (Cause.PAST_END, Cause.NO_RANGES):
                raise
            self._version = self._requests.persist(lambda: _version_of(self._get({})))
            if self._version.size:
                raise
            return memoryview(b"")

    @property
    def version(self) -> Version:
        assert self._version
        return self._version

    def fetch(self, start: int, end: int) -> memoryview:
        """Raises Failure."""
        pieces: list[memoryview] = []
        position, is_first_try = start, True

        def request() -> None:
            nonlocal position, is_first_try
            at_once, is_first_try = is_first_try, False
            answer = self._ask(position, end)
            stop = min(end, self.version.size)
            # Piece by piece is slower, but keeps what came before a cut.
            for piece in [answer.buffer()] if at_once else answer.stream(1):
                pieces.append(memoryview(piece))
                position += len(piece)
            if position > stop:
                raise Failure(Cause.LASTING, "the server sends more than was asked for")
            if position < stop:
                raise Failure(Cause.PASSING, "the server's answer is short")

        was_open = self._version is not None
        try:
            self._requests.persist(request, lambda: position)
        except Failure as failure:
            if was_open and failure.cause in (Cause.CHANGED, Cause.PAST_END):
                self._has_changed = True
                raise Failure(Cause.CHANGED, _CHANGED) from None
            raise
        return pieces[0] if len(pieces) == 1 else memoryview(b"".join(pieces))

    def _ask(self, start: int, end: int) -> GetResult:
        if self._has_changed:
            raise Failure(Cause.CHANGED, _CHANGED)
        options: GetOptions = {"range": (start, end)}
        tag = self._version and self._version.tag
        if tag and tag.startswith('"'):  # a weak tag would never match
            options["if_match"] = tag
        answer = self._get(options)
        version = _version_of(answer)
        self._version = self._version or version
        if version != self._version:  # a server may ignore If-Match
            raise Failure(Cause.CHANGED, _CHANGED)
        if tuple(answer.range) != (start, min(end, version.size)):
            raise Failure(Cause.LASTING, "the server answers with the wrong range")
        encoding = answer.attributes.get("Content-Encoding", "").lower()
        if encoding not in ("", "identity", "aws-chunked"):  # S3 may keep the last from an upload
            raise Failure(Cause.LASTING, "the server compresses it, so it must be downloaded")
        return answer
