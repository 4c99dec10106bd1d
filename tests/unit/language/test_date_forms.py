from datetime import UTC, datetime, timedelta, timezone
from email.utils import format_datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stockpot.errors import ExpressionError
from stockpot.language.expressions import render

OFFSETS = st.integers(-14 * 60, 14 * 60).map(lambda minutes: timezone(timedelta(minutes=minutes)))
MOMENTS = st.datetimes(datetime(1000, 1, 1), datetime(9000, 1, 1), timezones=OFFSETS)


def read(text):
    return render("{{ text | date }}", {"text": text})


@pytest.mark.parametrize(
    ("text", "date"),
    [
        ("Wed, 25 Feb 2026 14:58:21 +0000", "2026-02-25T14:58:21Z"),
        ("wed,25 feb 2026 14:58:21 -0000", "2026-02-25T14:58:21Z"),
        ("Thu,\r\n 13\r\n Feb\r\n 1969\r\n 23:32\r\n -0330 (Newfoundland Time)", "1969-02-13T23:32:00-03:30"),
        (r"Fri, 21 Nov 97 09(a (nested \) one)):  55  :  06 PDT", "1997-11-21T09:55:06-07:00"),
        ("1 Jan 49 00:00 UT", "2049-01-01T00:00:00Z"),
        ("1 Jan 50 00:00 UT", "1950-01-01T00:00:00Z"),
        ("1 Jan 103 00:00 UT", "2003-01-01T00:00:00Z"),
        ("Thursday, 01-Jan-60 00:00:00 GMT", "2060-01-01T00:00:00Z"),
        ("Sat, 31 Dec 2016 23:59:60 GMT", "2016-12-31T23:59:59Z"),
        ("Wed Oct 10 20:19:24 +0200 2018", "2018-10-10T20:19:24+02:00"),
        ("1772031501", "2026-02-25T14:58:21Z"),
        ("/Date(1772031501230-0500)/", "2026-02-25T09:58:21.230-05:00"),
        (r"\/Date(-1000)\/", "1969-12-31T23:59:59Z"),
        ("2026-02-25T14:58:21.1234567Z", "2026-02-25T14:58:21.123456Z"),
        ("2026-02-25t14:58:21z", "2026-02-25T14:58:21Z"),
        ("2026-02-25 14:58:21 UTC", "2026-02-25T14:58:21Z"),
        ("2026-02-25-05:00", "2026-02-25T00:00:00-05:00"),
        ("20260225+0100", "2026-02-25T00:00:00+01:00"),
        ("2026-02-25Z", "2026-02-25T00:00:00Z"),
    ],
)
def test_what_services_send(text, date):
    assert read(text) == date


@pytest.mark.parametrize("day", ["2026-02-25", "20260225", "2026-W09-3", "2026W093", "2026-W09", "2026W09"])
def test_the_forms_that_python_reads_rightly_are_read_the_same(day):
    times = ["14", "1458", "14:58", "14.00", "145821", "145821123", "14:58:21,5", "14:58:21:123", "14:58:21.123456789"]
    zones = ["", "Z", "+01", "-0330", "+00:09:21"]
    texts = [f"{day}{gap}{time}{zone}" for gap in "T _:" for time in times for zone in zones]
    for text in [day, f"{day}T14:58:21 +0100", f"{day[:4]}0225-0500", f"{day}+14:58:21", *texts]:
        wanted = datetime.fromisoformat(text)
        assert datetime.fromisoformat(read(text)) == wanted.replace(tzinfo=wanted.tzinfo or UTC), text


@pytest.mark.parametrize(
    "text",
    [
        "2026",
        "202602251458",
        "20260225145821",
        "1772031501230.5",
        "2026-02-25 14.30",
        "2026-02-25T14:30.5",
        "2026-02-25T14:58:211Z",
        "2026-02-25T02:58:21.123456PM+01:00",
        "2026-02-25T14:58:21+01:75",
        "Wed, 25 Feb 2026 14:58:21 CEST",
        "Wed, 25 Feb 2026 14:58:21 A",
        "Wed, 25 Feb 2026 02:58:21 PM",
        "Mon, 30 Feb 2026 14:58:21 GMT",
        "Wed, 25 Feb 2026 14:58:21 GMT (open",
        "/Date(999999999999999)/",
        pytest.param("(" * 100_000, id="long"),
    ],
)
def test_what_is_in_doubt_is_refused(text):
    with pytest.raises(ExpressionError, match="is not a date"):
        read(text)


@given(st.dates(datetime(1000, 1, 1).date()), st.text("0123456789", min_size=3, max_size=11))
def test_milliseconds_and_finer_never_pass_for_a_day_and_a_time(day, rest):
    with pytest.raises(ExpressionError, match="Divide milliseconds"):
        read(f"{day:%Y%m%d}{rest}")


@given(MOMENTS)
def test_what_python_writes_is_read_back(moment):
    whole = moment.replace(microsecond=0)
    utc = whole.astimezone(UTC)

    assert datetime.fromisoformat(read(moment.isoformat())) == moment
    for text in (format_datetime(whole), format_datetime(utc, usegmt=True), utc.ctime()):
        assert datetime.fromisoformat(read(text)) == whole
