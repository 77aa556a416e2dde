from datetime import datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fsmount.reports.times import iso_time, parse_time

NOON = 1_709_294_400 * 10**9  # of 1 March 2024, by `date -u +%s`


@given(st.datetimes())
def test_times_agree_with_the_standard_library(moment):
    nanoseconds = (moment - datetime(1970, 1, 1)) // timedelta(microseconds=1) * 1000
    assert iso_time(nanoseconds, 6) == moment.isoformat(timespec="microseconds") + "Z"
    assert parse_time(iso_time(nanoseconds + 7)) == nanoseconds + 7


@pytest.mark.parametrize(
    ("nanoseconds", "digits", "text"),
    [
        (NOON, 0, "2024-03-01T12:00:00Z"),
        (NOON, 7, "2024-03-01T12:00:00.0000000Z"),
        (NOON + 120, 2, "2024-03-01T12:00:00.00000012Z"),
        (-1, 9, "1969-12-31T23:59:59.999999999Z"),
        (910_692_730_085 * 10**9, 0, "+030828-09-14T02:48:05Z"),  # the end of Windows' time
    ],
)
def test_precision_and_far_years(nanoseconds, digits, text):
    assert iso_time(nanoseconds, digits) == text


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-01T12:00:00Z",
        " 2024-03-01 12:00 ",
        "2024/3/1 12:00:00 UTC",
        "2024-03-01t13:00:00,000+01:00",
        "2024-03-01 06:30:00 -0530",
        "2024-03-01T14:00+02",
    ],
)
def test_times_as_people_type_them(text):
    assert parse_time(text) == parse_time(text, end_of_day=True) == NOON


def test_a_date_is_its_start_or_its_end():
    assert parse_time("2024-03-01") == NOON - 12 * 3600 * 10**9
    assert parse_time("2024-03-01", end_of_day=True) == parse_time("2024-03-02") - 1


@pytest.mark.parametrize("text", ["01/02/2024", "2024-02-30", "2024-03-01 12:00 CET", ""])
def test_what_is_ambiguous_or_impossible_is_refused(text):
    with pytest.raises(ValueError, match=r"write it like|range"):
        parse_time(text)
