"""A URL as a place, and the file there as a source."""

from __future__ import annotations

import os
import posixpath
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from fsmount.doubts import Kind
from fsmount.errors import OpenError, SourceError
from fsmount.streams.places import Place, Source
from fsmount.streams.remote import guesses
from fsmount.streams.remote.buffer import USUAL_REQUEST
from fsmount.streams.remote.objects import RemoteObject
from fsmount.streams.remote.session import Session
from fsmount.streams.remote.stores import Cause, Failure
from fsmount.streams.remote.urls import Url, escape, unescape

_NO_SUCH_NAME = f"fsmount-{os.urandom(8).hex()}"
_S3_ADVICE = "Check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or use -o s3_role"
_HTTP_ADVICE = "The password or the signature may be wrong, or have expired"


class RemotePlace(Place):
    """What is beside a URL is asked for with that URL's password and query."""

    def __init__(self, session: Session, url: Url) -> None:
        self._session = session
        self._url = session.spelling(url)
        self.path = str(self._url)

    @property
    def name(self) -> str:
        return self._url.key.rpartition("/")[2] or self._url.host

    @property
    def parent(self) -> RemotePlace:
        return self._at(re.sub(r"(?is)(.*)(/|%2f).*", r"\1", self._url.path.rstrip("/")))

    def child(self, name: str) -> RemotePlace:
        return self._at(f"{self._url.path.rstrip('/')}/{escape(posixpath.normpath(name))}")

    def _at(self, path: str) -> RemotePlace:
        return RemotePlace(self._session, replace(self._url, path=path))

    def relative_name(self, name: str) -> str:
        if "\0" in name:
            raise OpenError(f"the file name {name} holds a NUL")
        plain = posixpath.normpath(name)
        if plain.partition("/")[0] in ("", ".."):
            raise OpenError(f"{name} leads outside {self}, so it is not followed")
        return plain

    def real(self) -> Place:
        return self

    def exists(self) -> bool:
        return self.is_file() or self.is_folder()

    def is_absent(self) -> bool:
        """Whether the server says so. A refusal to say is no absence."""
        if self.is_folder():
            return False
        found = self._session.look_up(self._url)
        return isinstance(found, Failure) and found.cause is Cause.ABSENT

    def is_file(self) -> bool:
        if self._is_spelt_as_folder():
            return False
        is_given = self._session.is_given(self._url)
        listed = None if is_given else self._session.listing(self.parent._url)
        if listed is not None and self.name not in listed:
            return False
        found = self._session.look_up(self._url)
        if isinstance(found, Failure) and found.cause is Cause.FORBIDDEN and not is_given:
            # A signature holds for one name only, so that is how "no such file" may be said.
            if listed is None and self.name.rpartition(".")[2].isdigit():
                self._doubt(f"{found} for further pieces. Any that there are must be given too")
            return listed is not None
        if not _is_there(found):
            return False
        return is_given or listed is not None or not self._answers_any_name()

    def _answers_any_name(self) -> bool:
        """As a server does that goes by the query alone, or has a page for what is not found."""
        if not _is_there(self._session.look_up(self.parent.child(_NO_SUCH_NAME)._url)):
            return False
        self._doubt("the server answers to any name, so further parts and sidecars are not sought")
        return True

    def _doubt(self, message: str) -> None:
        self._session.doubt_once(Kind.NOT_VERIFIED, f"{self.parent}/: {message}")

    def _is_spelt_as_folder(self) -> bool:
        return not self._url.key or (self._url.scheme == "s3" and self.path.endswith("/"))

    def is_folder(self) -> bool:
        if self._url.scheme != "s3":  # asked for the folder itself, a server may send a page
            return any(guesses.inside(self.name)) and bool(self.names())
        if not self._session.is_given(self._url):
            listed = self._session.listing(self.parent._url)
            if listed is not None and self.name not in listed:
                return False
        return not self.is_file() and bool(self._session.listing(self._url) or self.names())

    def names(self) -> list[str]:
        listed = self._session.listing(self._url)
        if listed is not None:
            return listed
        given = self._session.given_in(self._url)
        likely = [*guesses.inside(self.name), *(s for name in given for s in guesses.beside(name))]
        return sorted({*given, *(name for series in likely for name in self._present(series))})

    def _present(self, series: guesses.Series) -> Iterator[str]:
        names, absent = iter(series.names), 0
        while batch := list(map(self.child, islice(names, series.patience - absent))):
            for place in batch:  # all at once
                self._session.ask_for(place._url)
            for place in batch:
                absent = 0 if place.is_file() else absent + 1
                if not absent:
                    yield place.name

    def files_below(self) -> Iterator[tuple[str, int]]:
        if self._url.scheme != "s3":
            raise OpenError(f"cannot list {self}: HTTP has no way to list a folder")
        return iter(self._session.files_below(self._url))

    def open(self) -> Source:
        if self._url.scheme == "s3" and self._is_spelt_as_folder():
            reason = "there is nothing in that folder, or it may not be listed"
            raise OpenError(f"cannot open {self}: {reason}")
        found = self._session.look_up(self._url)
        if isinstance(found, Failure):
            raise OpenError(f"cannot open {self}: {found}{self._advice(found)}")
        if not found.version.tag:
            message = "the server gives no ETag, so only a new size or time would show a change"
            self._doubt(message)
        return RemoteFile(self._session, self, found)

    def _advice(self, failure: Failure) -> str:
        if self._url.scheme != "s3" and unescape(self._url.path or "/").endswith("/"):
            return ". HTTP has no way to list a folder, so give the URL of a file"
        if failure.cause is Cause.FORBIDDEN:
            return f". {_S3_ADVICE if self._url.scheme == 's3' else _HTTP_ADVICE}"
        return ""


def _is_there(found: RemoteObject | Failure) -> bool:
    return not isinstance(found, Failure) or found.cause is Cause.NO_RANGES


class RemoteFile(Source):
    def __init__(self, session: Session, place: Place, file: RemoteObject) -> None:
        self._session = session
        self._file = file
        self.place = place
        self.size = file.version.size

    def read_into(self, offset: int, buffer: memoryview) -> None:
        session, end = self._session, offset + len(buffer)
        least = 0 if session.is_opening() else USUAL_REQUEST
        while offset < end:
            if session.first_failure:
                raise OpenError(session.first_failure)
            spans, own = session.buffer.cover(self._file, offset, end, least)
            for span in spans:
                try:
                    data = session.requests.result(span.data)
                except Failure as failure:
                    if span not in own:
                        break  # it may have failed for bytes that we do not need
                    message = session.note_failure(f"cannot read {self.path}: {failure}")
                    raise SourceError(message, offset, min(end, span.end)) from None
                piece = data[offset - span.start : end - span.start]
                buffer[: len(piece)] = piece
                offset, buffer = offset + len(piece), buffer[len(piece) :]
