"""Text from evidence, made safe to show."""

import re

# Controls, line separators, direction overrides, and bytes that were not UTF-8.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_STRAY = re.compile("[\udc80-\udcff]")
_UTF8_MARK, _UTF16_MARKS = b"\xef\xbb\xbf", (b"\xff\xfe", b"\xfe\xff")


def decode(name: bytes) -> str:
    """Names are bytes. This keeps every one of them, whatever the locale."""
    return name.decode("utf-8", "surrogateescape")


def encode(name: str) -> bytes:
    return name.encode("utf-8", "surrogateescape")


def printable(text: str, keep: str = "") -> str:
    """`text` on one line, unable to drive a terminal. Characters in `keep` stay as they are."""
    return _UNSAFE.sub(lambda match: match[0] if match[0] in keep else _spell(match[0]), text)


def _spell(character: str) -> str:
    code = ord(character)
    if 0xDC80 <= code <= 0xDCFF:
        code -= 0xDC00
    return f"\\x{code:02x}" if code < 0x100 else f"\\u{code:04x}"


def decode_saved(data: bytes) -> str:
    """Decode a text file as editors save it: UTF-8 or UTF-16, with or without a BOM."""
    if data[:2] in _UTF16_MARKS:
        return data.decode("utf-16", "replace")
    return data.decode("utf-8-sig", "surrogateescape")


def decode_windows(data: bytes) -> str:
    """Like `decode_saved`, for mostly ASCII text that a Windows program may have written.

    That may be UTF-16 with no BOM, or in the system's code page, of which cp1252 is the likeliest.
    """
    even, odd = data[:256:2].count(0), data[1:256:2].count(0)
    if abs(even - odd) > len(data[:256]) // 4 and data[:2] not in _UTF16_MARKS:
        return data.decode("utf-16-be" if even > odd else "utf-16-le", "replace")
    text = decode_saved(data)
    return (
        data.removeprefix(_UTF8_MARK).decode("cp1252", "replace") if _STRAY.search(text) else text
    )


def byte_range(start: int, end: int) -> str:
    return f"bytes {start}-{end - 1}"
