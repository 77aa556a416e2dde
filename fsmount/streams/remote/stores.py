"""Sets obstore up for a URL, and words its errors, which quote the URL's secrets."""

from __future__ import annotations

import base64
import re
from collections.abc import Mapping
from datetime import timedelta
from enum import Enum, auto
from http import HTTPStatus
from typing import Any

from obstore import exceptions
from obstore.store import HTTPStore, S3Store

from fsmount.errors import OpenError
from fsmount.streams.remote.urls import Url, unescape
from fsmount.text import encode
from fsmount.version import __version__

Store = HTTPStore | S3Store
LIBRARY_ERRORS = (exceptions.BaseError, OSError, ValueError)

SILENCE = timedelta(seconds=15)  # after which a request is given up
# We retry for ourselves: the library would not resume every cut body, nor notice an outage.
_NO_RETRIES: Any = {"max_retries": 0}
_ENDPOINTS = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")  # the first prevails
_ENDPOINT = re.compile(r"https?://(?:[\w.-]+|\[[\w:.]+\])(?::([0-9]+))?(?:/[\w./-]*)?", re.ASCII)
_STATUS = re.compile(r"status(?: code)?: ([0-9]{3})\b")
_S3_CODE = re.compile(r"<Code>([A-Za-z]{1,40})</Code>")


class Cause(Enum):
    PASSING = auto()
    SILENT = auto()
    ABSENT = auto()
    FORBIDDEN = auto()
    CHANGED = auto()
    PAST_END = auto()
    NO_RANGES = auto()
    LASTING = auto()


class Failure(Exception):
    """Of one request. The text is ours, and holds no secret."""

    def __init__(self, cause: Cause, reason: str) -> None:
        super().__init__(reason)
        self.cause = cause


_BY_STATUS = {
    403: Cause.FORBIDDEN,
    404: Cause.ABSENT,
    408: Cause.PASSING,
    412: Cause.CHANGED,
    416: Cause.PAST_END,
    429: Cause.PASSING,
}
_BY_WORDS = (
    (
        "non-partial|NotPartial|Range request not supported|RangeNotSupported",
        Cause.NO_RANGES,
        "the server ignores Range requests, so the file must be downloaded",
    ),
    (
        "InvalidCertificate|invalid peer certificate",
        Cause.LASTING,
        "the server's certificate is not trusted. SSL_CERT_FILE can name a private authority",
    ),
    ("InvalidMessage|corrupt message", Cause.LASTING, "the server does not speak TLS"),
    (
        "BareRedirect|without LOCATION",
        Cause.LASTING,
        "the server redirects to nowhere. For S3, set AWS_REGION to the bucket's",
    ),
    ("TooManyRedirects", Cause.LASTING, "the server redirects in a circle"),
    ("MissingContentLength", Cause.LASTING, "the server does not state the length of its answer"),
    ("InvalidLastModified", Cause.LASTING, "the server states a malformed Last-Modified"),
    ("UnexpectedRange|ContentRange", Cause.LASTING, "the server answers with the wrong range"),
    ("TimedOut|timed out", Cause.SILENT, "the server does not answer"),
    ("dns error", Cause.PASSING, "the host's name cannot be resolved"),
    ("ConnectionRefused", Cause.PASSING, "the connection is refused"),
    (
        "tcp (open|connect) error",
        Cause.PASSING,
        "the network is unreachable, or this process may not use it",
    ),
)


def failure_of(error: Exception) -> Failure:
    text = re.sub(r"\w+://\S+", "", str(error))  # a URL may hold any of the words
    if match := _STATUS.search(text):
        status = int(match[1])
        phrase = next((each.phrase for each in HTTPStatus if each == status), "")
        code = _S3_CODE.search(text)
        reason = f"the server answers {status} {phrase}".strip() + (f" ({code[1]})" if code else "")
        usual = Cause.PASSING if status >= 500 else Cause.LASTING
        return Failure(_BY_STATUS.get(status, usual), reason)
    for words, cause, reason in _BY_WORDS:
        if re.search(words, text):
            return Failure(cause, reason)
    if isinstance(error, ValueError | exceptions.InvalidPathError):
        return Failure(Cause.LASTING, "a name with //, .. or a control character is not supported")
    return Failure(Cause.PASSING, "the connection broke off")


def _client_options(allow_http: bool) -> dict[str, Any]:
    return {
        "allow_http": allow_http,
        "user_agent": f"fsmount/{__version__}",
        "connect_timeout": SILENCE,
        "read_timeout": SILENCE,
        "timeout": timedelta(hours=1),  # of a whole answer, which a slow line may need
    }


def http_store(url: Url) -> Store:
    options = _client_options(url.scheme == "http")
    if url.login:  # the library would drop it
        user, _, password = url.login.partition(":")
        token = base64.b64encode(encode(unescape(f"{user}:{password}"))).decode()
        options["default_headers"] = {"Authorization": f"Basic {token}"}
    arguments = {"client_options": options, "retry_config": _NO_RETRIES}
    return _made(HTTPStore, f"{url}{url.query}", arguments, "it is not a valid URL")


def s3_arguments(url: Url, environment: Mapping[str, str], use_role: bool) -> dict[str, Any]:
    """Left with no keys, the library asks the machine's metadata address. That needs `use_role`."""
    if url.query:
        raise OpenError("an s3:// URL takes no query. Write a ? in a key as %3F")
    if url.login:
        key, _, secret = map(unescape, url.login.partition(":"))
    else:
        key, secret = (
            environment.get(f"AWS_{n}", "") for n in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY")
        )
    if bool(key) != bool(secret):
        raise OpenError("S3 needs both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or neither")
    _check_spelling({**environment, "AWS_ACCESS_KEY_ID": key})
    endpoint = next(filter(None, map(environment.get, _ENDPOINTS)), "")
    config: dict[str, Any] = {"endpoint": endpoint} if endpoint else {}
    if key:
        config |= {"access_key_id": key, "secret_access_key": secret}
    elif not use_role:
        config["skip_signature"] = True
    options = _client_options(endpoint.startswith("http://"))
    return {"config": config, "client_options": options, "retry_config": _NO_RETRIES}


def _check_spelling(environment: Mapping[str, str]) -> None:
    """The library reads these for itself, and panics over an odd one at the first request."""
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SESSION_TOKEN", "AWS_REGION", "AWS_DEFAULT_REGION"):
        if not re.fullmatch("[!-~]*", environment.get(name, "")):
            raise OpenError(f"{name} holds a space or an odd character")
    for name in filter(environment.__contains__, _ENDPOINTS):
        match = _ENDPOINT.fullmatch(environment[name])
        if not match or int(match[1] or 0) > 0xFFFF:
            raise OpenError(f"{name} should be written like https://HOST or http://HOST:PORT")


def s3_store(url: Url, arguments: dict[str, Any]) -> Store:
    if not re.fullmatch(r"[\w.-]+", url.host, re.ASCII):
        raise OpenError("that is not the name of a bucket. AWS_ENDPOINT_URL names the server")
    return _made(S3Store, url.host, arguments, "one of the AWS_ variables is not valid")


def _made(kind: Any, name: str, arguments: dict[str, Any], complaint: str) -> Store:
    try:
        store: Store = kind(name, **arguments)
    except LIBRARY_ERRORS:
        pass  # raised below, so that the library's error is not even its context
    else:
        return store
    raise OpenError(complaint)
