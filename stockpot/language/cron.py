"""The times of a `cron` start."""

import re
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError

from stockpot.values import preview

_SHORTHANDS = ("@yearly", "@monthly", "@weekly", "@daily", "@hourly")
_FIELD = r"(\*|\w+(-\w+)?)(/\d+)?"
_NAMES = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
_WEEKDAYS = {name: number for number, name in enumerate(_NAMES)} | {str(number): number for number in range(8)}
_WEEKDAY_RANGE = re.compile(r"\b0*(\w+)-0*(\w+)(?:/0*([1-9][0-9]*))?(?![^,])")


def checked_cron(text: str) -> str:
    fields = text.split()
    if text in _SHORTHANDS:
        return text
    how = "It has five fields, minute to weekday, as in `0 9 * * 1-5`."
    if (
        len(fields) != 5
        or not all(re.fullmatch(rf"{_FIELD}(,{_FIELD})*", each) for each in fields)
        or re.search(r"(\b|\d)LW?\b", text.upper())
    ):
        raise ValueError(f"{preview(text)} is not a cron expression. {how}")
    try:
        _read(fields)
    except CronSimError as error:
        raise ValueError(f"{preview(text)} is not a cron expression: {str(error).lower()}. {how}") from None
    if fields[2] != "*" and fields[4] != "*":
        raise ValueError(
            f"{preview(text)} names days of the month and of the week. To cron that means either and to Temporal both. "
            "Write two starts, or check the day in a node."
        )
    return " ".join(fields)


def spelled_out(cron: str) -> str:
    """With each field as `*` or a list of numbers, which Temporal cannot misread. To it, `1-7` has no Sunday."""
    if cron in _SHORTHANDS:
        return cron
    read = _read(fields := cron.split())
    weekdays = {day % 7 for day in read.weekdays if isinstance(day, int)}
    numbers = (read.minutes, read.hours, read.days, read.months, weekdays)
    return " ".join(
        "*" if field == "*" else ",".join(map(str, sorted(each))) for field, each in zip(fields, numbers, strict=True)
    )


def _read(fields: list[str]) -> CronSim:
    weekdays = _WEEKDAY_RANGE.sub(_unwrapped, fields[4].upper())
    return CronSim(" ".join([*fields[:4], weekdays]), datetime(2026, 1, 1, tzinfo=UTC))


def _unwrapped(days: re.Match[str]) -> str:
    """A range that runs over the end of the week, as a list."""
    first, last = _WEEKDAYS.get(days[1]), _WEEKDAYS.get(days[2])
    if first is None or last is None or first <= last:
        return days[0]
    return ",".join(str(day % 7) for day in range(first, last + 8, int(days[3] or 1)))


def checked_time_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise ValueError(f"{preview(name)} is not a time zone. Use a name such as `Europe/Paris`.") from None
    return name
