"""Times in ISO 8601 and UTC: written for any year, and read as people type them."""

from __future__ import annotations

import re
from datetime import date, datetime, timedelta
from functools import lru_cache

SECOND = 10**9
_DAY = 86_400
_EPOCH = date(1970, 1, 1)
_CYCLE_DAYS, _CYCLE_YEARS = 146_097, 400  # after which the calendar repeats
_SIXTY = [f"{number:02}" for number in range(60)]
_TYPED = re.compile(
    r"""
    (\d{4})[-/.](\d\d?)[-/.](\d\d?)
    (?:
        (?:T|\s+)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?
        \s*(?:Z|(?:UTC|GMT)?(?:([-+])([01]\d|2[0-3])(?::?([0-5]\d))?)?)
    )?
    """,
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)


def iso_time(nanoseconds: int, digits: int = 0) -> str:
    """With so many digits of a second, or with more if fewer would lose any."""
    seconds, rest = divmod(nanoseconds, SECOND)
    fraction = str(rest).zfill(9)
    if digits < 9:
        fraction = fraction.rstrip("0").ljust(digits, "0")
    days, rest = divmod(seconds, _DAY)
    clock = f"{_SIXTY[rest // 3600]}:{_SIXTY[rest // 60 % 60]}:{_SIXTY[rest % 60]}"
    return f"{_day(days)}T{clock}.{fraction}Z" if fraction else f"{_day(days)}T{clock}Z"


@lru_cache(8192)
def _day(days: int) -> str:
    cycles, rest = divmod(days, _CYCLE_DAYS)
    day = _EPOCH + timedelta(rest)
    year = day.year + cycles * _CYCLE_YEARS
    return f"{year:{'04' if 0 <= year <= 9999 else '+07'}}-{day.month:02}-{day.day:02}"


def parse_time(text: str, end_of_day: bool = False) -> int:
    """Nanoseconds since 1970. With no offset it is UTC. Raises ValueError."""
    if not (match := _TYPED.fullmatch(text.strip())):
        raise ValueError("write it like 2024-03-01 or 2024-03-01T14:30:00+01:00")
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    moment = datetime(year, month, day, hour, minute, second)
    seconds = (moment - datetime(1970, 1, 1)) // timedelta(seconds=1)
    if match[4] is None and end_of_day:
        return (seconds + _DAY) * SECOND - 1
    offset = int(match[9] or 0) * 3600 + int(match[10] or 0) * 60
    seconds -= -offset if match[8] == "-" else offset
    return seconds * SECOND + int((match[7] or "").ljust(9, "0"))
