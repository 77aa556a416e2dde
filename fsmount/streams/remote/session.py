"""All that one piece of evidence knows of its servers."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import TypeVar

from fsmount.doubts import Doubts, Kind
from fsmount.errors import OpenError
from fsmount.streams.remote import stores
from fsmount.streams.remote.buffer import BLOCK, Buffer
from fsmount.streams.remote.objects import RemoteObject
from fsmount.streams.remote.requests import Requests
from fsmount.streams.remote.stores import Cause, Failure, Store
from fsmount.streams.remote.urls import Url, unescape

_T = TypeVar("_T")
_Identity = tuple[str, str, str]
# What a server says of a file. Any other failure says nothing of it, and is never remembered.
_ANSWERS = (Cause.ABSENT, Cause.FORBIDDEN, Cause.NO_RANGES)


def _identity(url: Url) -> _Identity:
    return url.scheme, url.host.lower(), url.key


class Session:
    def __init__(self, doubts: Doubts, use_role: bool, is_opening: Callable[[], bool]) -> None:
        self.requests = Requests()
        self.buffer = Buffer(self.requests)
        self.first_failure: str | None = None  # while opening, which it ends
        self.is_opening = is_opening
        self._doubts = doubts
        self._doubted: set[str] = set()
        self._use_role = use_role
        self._given: dict[_Identity, Url] = {}
        self._stores: dict[Url, Store] = {}
        self._files: dict[_Identity, Future[RemoteObject]] = {}
        self._listings: dict[_Identity, list[str] | None] = {}
        self._listed_tags: dict[_Identity, str] = {}
        self._lock = threading.RLock()

    def admit(self, url: Url) -> None:
        """Note a URL that the user gave. Its name alone will then find its secrets again."""
        known = self._given.setdefault(_identity(url), url)
        if url.query not in ("", known.query):
            raise OpenError(f"two sources are both {url}, and differ only in their queries")

    def spelling(self, url: Url) -> Url:
        return self._given.get(_identity(url), url)

    def is_given(self, url: Url) -> bool:
        return _identity(url) in self._given

    def given_in(self, folder: Url) -> list[str]:
        *server, key = _identity(folder)
        found = (each[2].rpartition("/") for each in self._given if [*each[:2]] == server)
        return [name for parent, _, name in found if parent == key]

    def doubt_once(self, kind: Kind, message: str) -> None:
        if message not in self._doubted:
            self._doubted.add(message)
            self._doubts.add(kind, message)

    def note_failure(self, message: str) -> str:
        if self.is_opening():
            self.first_failure = self.first_failure or message
        return message

    def ask_for(self, url: Url) -> Future[RemoteObject]:
        """Start to find out whether a file is there."""
        with self._lock:
            if _identity(url) not in self._files:
                opening = partial(self._open, url, *self._locate(url))
                self._files[_identity(url)] = self.requests.start(opening)
            return self._files[_identity(url)]

    def look_up(self, url: Url) -> RemoteObject | Failure:
        """The file, or the server's reason for not giving it. Raises OpenError."""
        try:
            return self._await(url, self.ask_for(url))
        except OpenError:
            self._files.pop(_identity(url), None)
            raise

    def listing(self, folder: Url) -> list[str] | None:
        """None if the server will not list it. Raises OpenError."""
        if folder.scheme == "s3" and _identity(folder) not in self._listings:
            found = self._list(folder, lambda store, key: store.list_with_delimiter(key))
            names = None
            if not isinstance(found, Failure):
                keys = [*found["common_prefixes"], *(each["path"] for each in found["objects"])]
                names = sorted({key.rpartition("/")[2] for key in keys if key != folder.key})
            self._listings[_identity(folder)] = names
        return self._listings.get(_identity(folder))

    def files_below(self, folder: Url) -> list[tuple[str, int]]:
        found = self._list(folder, lambda store, key: store.list(key).collect())
        if isinstance(found, Failure):
            raise OpenError(f"cannot list {folder}: {found}")
        keys = {each["path"] for each in found}
        # Some programs store an empty object for each folder.
        folders = {folder.key} | {key.rpartition("/")[0] for key in keys}
        scheme, host, _ = _identity(folder)
        files = []
        for each in found:
            if each["size"] or each["path"] not in folders:
                self._listed_tags[scheme, host, each["path"]] = each["e_tag"] or ""
                files.append((each["path"][len(folder.key) :].lstrip("/"), each["size"]))
        return sorted(files)

    def _list(self, folder: Url, request: Callable[[Store, str | None], _T]) -> _T | Failure:
        base, key = self._locate(folder)
        listing = partial(self.requests.persist, lambda: request(self._stores[base], key or None))
        return self._await(folder, self.requests.start(listing))

    def _await(self, url: Url, future: Future[_T]) -> _T | Failure:
        try:
            return self.requests.result(future)
        except Failure as failure:
            if failure.cause in _ANSWERS:
                return failure
            raise OpenError(self.note_failure(f"cannot open {url}: {failure}")) from None

    def _open(self, url: Url, base: Url, key: str) -> RemoteObject:
        # Only we hold the store, so that its connections end when we close.
        file = RemoteObject(self.requests, lambda how: self._stores[base].get(key, options=how))
        head = file.greet(BLOCK)
        listed = self._listed_tags.get(_identity(url))
        if listed and listed.strip('"') != (file.version.tag or "").strip('"'):
            raise Failure(Cause.CHANGED, "it has changed since the evidence was opened")
        if head:
            self.buffer.keep(file, 0, head)
        return file

    def _locate(self, url: Url) -> tuple[Url, str]:
        """A store is slow to make and keeps its connections, so the files of a folder share one."""
        if self.first_failure:
            raise OpenError(self.first_failure)
        if url.scheme == "s3":
            base, key = replace(url, path=""), url.key
        elif self.is_given(url) or not url.key.rpartition("/")[2].isprintable():
            base, key = url, ""  # it goes out just as it is spelt, which a signature needs
        else:
            folder, _, name = url.path.rpartition("/")
            base, key = replace(url, path=folder), unescape(name)
        with self._lock:
            if base not in self._stores:
                try:
                    self._stores[base] = self._new_store(base)
                except OpenError as error:
                    raise OpenError(f"cannot open {url}: {error}") from None
            return base, key

    def _new_store(self, url: Url) -> Store:
        if url.scheme != "s3":
            return stores.http_store(url)
        return stores.s3_store(url, stores.s3_arguments(url, os.environ, self._use_role))

    def close(self) -> None:
        self.requests.close()
        self.buffer.clear()
        self._files.clear()
        self._stores.clear()
