"""Case metadata: compressed text, with a line of keys and a line of values."""

from __future__ import annotations

import re
import zlib
from contextlib import suppress
from datetime import datetime, timezone

from fsmount.errors import DamageError
from fsmount.formats.ewf import limits

# For each name in `info`, its key in an E01 and in an Ex01. `p`, a password's hash, is left out.
_KEYS = {
    "case_number": ("c", "cn"),
    "evidence_number": ("n", "en"),
    "description": ("a", "nm"),
    "examiner": ("e", "ex"),
    "notes": ("t", "nt"),
    "model": ("md",),
    "serial_number": ("sn",),
    "label": ("l", "lb"),
    "imager": ("av",),
    "imager_system": ("ov", "os"),
    "acquired": ("m", "tt"),
    "system_time": ("u", "at"),
}
_DATES = ("acquired", "system_time")
_ESCAPES = str.maketrans("\1\2\3", "\n\r\t")
_XML_HASH = re.compile(r"<(md5|sha1|sha256)>([0-9a-f]{32,64})</")


def inflate(data: bytes) -> str:
    inflater = zlib.decompressobj()
    with suppress(zlib.error):
        text = inflater.decompress(data, limits.TEXT_SIZE.most + 1)
        limits.TEXT_SIZE.check(len(text))
        if inflater.eof:
            return _decode(text)
    raise DamageError("its zlib data is corrupt")


def _decode(text: bytes) -> str:
    if text[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return text.decode("utf-16", "replace")
    if text[1:2] == b"\0":
        return text.decode("utf-16-le", "replace")
    try:
        return text.decode("utf-8-sig")
    except UnicodeDecodeError:  # no code page is stated; this is Guymager's
        return text.decode("latin-1")


def parse(text: str) -> dict[str, str] | None:
    """The values that are not empty. None if they cannot be matched to their keys."""
    lines = [line.removesuffix("\r") for line in text.split("\n", 4)]
    if len(lines) < 4 or lines[1] != "main":
        return None
    keys, values = lines[2].split("\t"), lines[3].split("\t")
    if any(values[len(keys) :]):
        return None
    return {key: value for key, value in zip(keys, values, strict=False) if value.strip()}


def xml_hashes(text: str) -> list[tuple[str, str]]:
    """From the `xhash` section, where libewf's own variant keeps a SHA-256."""
    return [found for found in _XML_HASH.findall(text.lower()) if found[1].strip("0")]


def describe(fields: dict[str, str]) -> dict[str, str]:
    described = {}
    for name, keys in _KEYS.items():
        if value := next((fields[key] for key in keys if key in fields), ""):
            described[name] = _date(value) if name in _DATES else value.translate(_ESCAPES)
    return {name: value for name, value in described.items() if value}


def _date(text: str) -> str:
    with suppress(ValueError, OverflowError, OSError):
        numbers = [int(word) for word in text.split()]
        if not any(numbers):
            return ""
        if len(numbers) == 1:
            return f"{datetime.fromtimestamp(numbers[0], timezone.utc):%Y-%m-%dT%H:%M:%SZ}"
        year, month, day, hour, minute, second = numbers
        local = datetime(year, month, day, hour, minute, second)
        return f"{local.isoformat()} (the imager's local time; no zone is recorded)"
    return text
