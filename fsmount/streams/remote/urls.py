"""Splits a URL into what names the evidence, and the secrets that only a request may carry."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from urllib.parse import quote, unquote

_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")
_HOST = r"(?:\[[^\]/]*\]|[^/?#:@]*)(?::[0-9]+)?"
_BUCKET = r"[^/?#:@]*"
# A password is often pasted with a / or a # in it. What cannot be a host is taken for one.
_LOGIN = r"(?:([^/?#]*|[^/?#:]*:.*?)@)??"


@dataclass(frozen=True)
class Url:
    """Each part is spelt as it was given."""

    scheme: str
    host: str
    path: str
    login: str = field(default="", repr=False)  # user:password
    query: str = field(default="", repr=False)  # with its ?

    def __str__(self) -> str:
        return f"{self.scheme}://{self.host}{self.path}"

    @property
    def key(self) -> str:
        """The path as the names of files, with no slash at either end."""
        return unescape(self.path).strip("/")


def is_url(source: str) -> bool:
    return bool(_SCHEME.match(source))


def split(source: str) -> Url:
    """Never fails, so that even a malformed URL can be named. Its host is then empty."""
    scheme, _, rest = source.partition("://")
    scheme = scheme.lower()
    host = _BUCKET if scheme == "s3" else _HOST
    authority = re.match(rf"{_LOGIN}({host})(?=[/?#]|\Z)", rest, re.DOTALL)
    # After a second @, nobody can tell where the password ends and the host starts.
    if not authority or (authority[1] and "@" in rest[authority.end() :]):
        return Url(scheme, "", "")
    rest = rest[authority.end() :]
    if scheme != "s3":  # there a # is part of the key, as other tools have it
        rest = rest.partition("#")[0]
    path, mark, query = rest.partition("?")
    return Url(scheme, authority[2], path, authority[1] or "", mark + query)


def without_secrets(source: str) -> str:
    """A source as it was given, fit to be shown."""
    return str(split(source)) if is_url(source) else source


def scrubbed(message: str, arguments: Iterable[str]) -> str:
    """For a message that may quote a URL from the command line, wherever that was put."""
    if "://" in message:
        for argument in sorted(arguments, key=len, reverse=True):
            if found := _SCHEME.search(argument):
                url = argument[found.start() :]
                message = message.replace(url, without_secrets(url))
    return message


def absolute(source: str) -> str:
    """A source as another process, in another folder, must be given it."""
    if is_url(source) or os.path.isabs(source):
        return source
    return os.path.join(os.getcwd(), source)  # abspath would misread a .. after a link


def real(source: str) -> str:
    """A source as the mount table has it."""
    return without_secrets(source) if is_url(source) else os.path.realpath(source)


def escape(name: str) -> str:
    return quote(name, errors="surrogateescape")


def unescape(text: str) -> str:
    return unquote(text, errors="surrogateescape")
