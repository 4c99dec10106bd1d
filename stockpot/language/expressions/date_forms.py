"""The ways in which services write a date. What could mean two things is refused."""

import re
from datetime import UTC, datetime, timedelta

from stockpot.language.expressions.filter_budget import BUDGET

MONTHS = "January February March April May June July August September October November December".split()  # noqa: SIM905
DAYS = "Monday Tuesday Wednesday Thursday Friday Saturday Sunday".split()  # noqa: SIM905

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LONGEST_IN_WORDS = 200
_SHORT_MONTHS = [month[:3].upper() for month in MONTHS]
_ZONES = {"UT": 0, "UTC": 0, "GMT": 0, "Z": 0}
_ZONES |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}


def _form(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.ASCII | re.IGNORECASE | re.VERBOSE)


# Python's own reader takes far more than it understands: to it, "1772031501230" is half past twelve on a day in 1772.
_ISO = _form(r"""
    (?P<day> \d{4} (?: -\d\d-\d\d | \d{4} | -W\d\d(?:-\d)? | W\d\d\d? ) )
    (?: (?P<day_offset> Z | (?: [+-](?:0\d|1[0-4]): | \+(?:0\d|1[0-4]) ) (?:00|30|45) )
      | \D (?P<time> \d\d:\d\d:\d\d (?:[.,:]\d*+)? | \d{6} [.,]?\d*+ | \d\d (?::?\d\d)? (?:[.,]0++)? )
        \s? (?P<utc> Z | UTC | GMT )? (?P<offset> [+-]\d\d (?: :?[0-5]\d (?: :?[0-5]\d (?:\.\d++)? )? )? )?
    )?
""")
_SECONDS = _form(r"\d{9,10} (?:\.\d++)?")
_MICROSOFT = _form(r"\\?/Date\( (?P<milliseconds>-?\d{1,15}) (?P<zone>[+-]\d\d[0-5]\d)? \)\\?/")

_WEEKDAY = "|".join(f"{day}|{day[:3]}" for day in DAYS)
_MONTH = f"(?P<month>{'|'.join(_SHORT_MONTHS)})"
_TIME = r"(?P<hour>\d\d?) \s?:\s? (?P<minute>\d\d) (?: \s?:\s? (?P<second>[0-5]\d|60) )?"
_ZONE = rf"(?P<zone> [+-]\d\d:?[0-5]\d | {'|'.join(_ZONES)} )"
_MAIL = _form(rf"""
    (?: (?:{_WEEKDAY}) \s?,?\s? )?
    (?P<day>\d\d?) (?P<gap>[\s-]) {_MONTH} [\s-] (?P<year>\d{{2,4}}) \s {_TIME} (?:\s?{_ZONE})?
""")
_ASCTIME = _form(rf"(?:{_WEEKDAY}) \s {_MONTH} \s (?P<day>\d\d?) \s {_TIME} (?:\s{_ZONE})? \s (?P<year>\d{{4}})")
_COMMENT = re.compile(r"\([^()]*\)")


def from_seconds(seconds: float) -> datetime:
    return _EPOCH + timedelta(seconds=seconds)


def from_text(text: str) -> datetime:
    """With no zone if the text has none. Raises `ValueError` or `OverflowError`."""
    if found := _ISO.fullmatch(text):
        day, day_offset, time, utc, offset = found.groups()
        return datetime.fromisoformat(f"{day}T{time or '00'}{offset or day_offset or ('Z' if utc else '')}".upper())
    BUDGET.get().step(10)
    if _SECONDS.fullmatch(text):
        whole, _, fraction = text.partition(".")
        return from_seconds(int(whole)).replace(microsecond=int(fraction[:6].ljust(6, "0")))
    if found := _MICROSOFT.fullmatch(text):  # its offset says only where the writer was
        moment = _EPOCH + timedelta(milliseconds=int(found["milliseconds"]))
        return moment.astimezone(datetime.fromisoformat(f"2000-01-01T00{found['zone'] or 'Z'}").tzinfo)
    return _from_words(text)


def _from_words(text: str) -> datetime:
    """RFC 5322 with its obsolete forms, and the three of RFC 9110. `email.utils` ignores an unknown zone."""
    if len(text) > _LONGEST_IN_WORDS:
        raise ValueError(text)
    BUDGET.get().step(20 + len(text) // 4 * (1 + text.count("(")))
    text, comments = re.sub(r"\\.", "_", text), text.count("(")
    while comments:
        text, comments = _COMMENT.subn(" ", text)
    text = " ".join(text.upper().split())
    if not (found := _MAIL.fullmatch(text) or _ASCTIME.fullmatch(text)):
        raise ValueError(text)
    zone = found["zone"] or ("GMT" if found.re is _ASCTIME else "")
    offset = f"{_ZONES[zone]:+03}" if zone in _ZONES else zone
    day = f"{_year(found):04}-{_SHORT_MONTHS.index(found['month']) + 1:02}-{found['day']:0>2}"
    second = min(int(found["second"] or 0), 59)  # Python has no leap second
    return datetime.fromisoformat(f"{day}T{found['hour']:0>2}:{found['minute']}:{second:02}{offset}")


def _year(found: re.Match[str]) -> int:
    year, digits = int(found["year"]), len(found["year"])
    if digits == 4:
        return year
    # HTTP's rule for two digits needs a clock, so its form with dashes follows that of cookies.
    return year + (2000 if digits == 2 and year < (70 if found["gap"] == "-" else 50) else 1900)
