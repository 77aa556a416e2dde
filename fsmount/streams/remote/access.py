"""The way in to URLs. It costs nothing, and needs no library, until one is named."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING

from fsmount.doubts import Doubts
from fsmount.errors import OpenError
from fsmount.streams.remote.urls import split

if TYPE_CHECKING:
    from fsmount.streams.remote.places import RemotePlace
    from fsmount.streams.remote.session import Session

_NO_HOST = "the URL has no clear host. In a password or a name, write @ as %40 and / as %2F"


class Access:
    def __init__(self, doubts: Doubts, use_role: bool) -> None:
        self._doubts = doubts
        self._use_role = use_role
        self._session: Session | None = None
        self._is_opening = False

    def place_of(self, source: str) -> RemotePlace:
        url = split(source)
        if url.scheme not in ("http", "https", "s3"):
            raise OpenError(f"cannot open {url}: a URL must start with http://, https:// or s3://")
        if not url.host:
            raise OpenError(f"cannot open {url}: {_NO_HOST}")
        if url.scheme == "s3" and "//" in url.path:  # the library would open another key
            raise OpenError(f"cannot open {url}: a key with an empty folder name is not supported")
        if not find_spec("obstore"):
            raise OpenError(f"cannot open {url}: for URLs, run pip install 'fsmount[remote]'")
        from fsmount.streams.remote.places import RemotePlace
        from fsmount.streams.remote.session import Session

        if self._session is None:
            self._session = Session(self._doubts, self._use_role, lambda: self._is_opening)
        self._session.admit(url)
        return RemotePlace(self._session, url)

    @contextmanager
    def without_failures(self) -> Iterator[None]:
        """Readers take a failed read for damage, and work around it. An outage is none."""
        self._is_opening = True
        try:
            yield
        except Exception:
            self._raise_failure()
            raise
        finally:
            self._is_opening = False
        self._raise_failure()

    def _raise_failure(self) -> None:
        if self._session and self._session.first_failure:
            raise OpenError(self._session.first_failure) from None

    def close(self) -> None:
        if self._session:
            self._session.close()


def is_absent(source: str, use_role: bool) -> bool:
    """A child asks, as this process has yet to fork, and could make no request after that."""
    if not (child := os.fork()):
        status = 1
        try:
            status = int(not Access(Doubts(), use_role).place_of(source).is_absent())
        finally:
            os._exit(status)  # whatever failed will fail again, and be explained then
    return os.waitpid(child, 0)[1] == 0
