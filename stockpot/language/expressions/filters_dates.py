"""Dates, as ISO 8601 text. Nothing here reads the machine's clock, zone or locale, so that a replay agrees."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cache
from importlib.resources import files
from zoneinfo import ZoneInfo

from stockpot.durations import parse_duration
from stockpot.errors import ExpressionError, suggest
from stockpot.language.expressions.filter_budget import BUDGET
from stockpot.values import Json, as_text, is_number, preview

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_STEPS = 4
_MONTHS = "January February March April May June July August September October November December"
_DAYS = "Monday Tuesday Wednesday Thursday Friday Saturday Sunday"
_DIRECTIVE = re.compile(r"%(-?)(.?)", re.DOTALL)
_FIELDS: dict[str, Callable[[datetime], str]] = {
    "Y": lambda moment: f"{moment.year:04}",
    "G": lambda moment: f"{moment.isocalendar().year:04}",
    "B": lambda moment: _MONTHS.split()[moment.month - 1],
    "b": lambda moment: _MONTHS.split()[moment.month - 1][:3],
    "A": lambda moment: _DAYS.split()[moment.weekday()],
    "a": lambda moment: _DAYS.split()[moment.weekday()][:3],
    "p": lambda moment: "AM" if moment.hour < 12 else "PM",
}
_PORTABLE = "ymdHIMSfjuVzZ%"
_READABLE = "YymdHIMSfjzBbAap%"
_UNITS = {"seconds": 1, "minutes": 60, "hours": 3_600, "days": 86_400, "weeks": 604_800}
_STARTS = ("minute", "hour", "day", "week", "month", "year")


@cache
def _zone_names() -> frozenset[str]:
    return frozenset(files("tzdata").joinpath("zones").read_text(encoding="utf-8").split())


@cache
def _zone(name: str) -> tzinfo:
    """From the tzdata package: `ZoneInfo(name)` prefers the system's rules, which differ between workers."""
    if name not in _zone_names():
        raise ExpressionError(f"There is no time zone {preview(name)}.{suggest(as_text(name), sorted(_zone_names()))}")
    with files("tzdata").joinpath(f"zoneinfo/{name}").open("rb") as rules:
        return ZoneInfo.from_file(rules, key=name)


def _moment(value: Json, zone: str | None = None) -> datetime:
    BUDGET.get().step(_STEPS)
    try:
        if is_number(value):
            return _placed(_EPOCH + timedelta(seconds=value), zone)
        return _placed(datetime.fromisoformat(value.strip()), zone)
    except (ValueError, AttributeError, OverflowError):
        raise ExpressionError(
            f"{preview(value)} is not a date in ISO 8601 or in seconds since 1970. "
            "Divide milliseconds by 1000, and read other forms as in `| date_parse('%d/%m/%Y')`."
        ) from None


def _placed(moment: datetime, zone: str | None) -> datetime:
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC if zone is None else _zone(zone))
    # By way of UTC, which moves a time that the clocks skipped to one that exists.
    return moment.astimezone(UTC).astimezone(moment.tzinfo if zone is None else _zone(zone))


def _written(moment: datetime) -> str:
    micro = moment.microsecond
    precision = "microseconds" if micro % 1_000 else "milliseconds" if micro else "seconds"
    return moment.isoformat(timespec=precision).replace("+00:00", "Z")


def _date(value: Json, zone: str | None = None) -> str:
    return _written(_moment(value, zone))


def _format(value: Json, format: str, zone: str | None = None) -> str:
    moment = _moment(value, zone)
    BUDGET.get().step(format.count("%"))

    def field(found: re.Match[str]) -> str:
        _check_directive(found[0], found[2], [*_FIELDS, *_PORTABLE])
        text = _FIELDS[found[2]](moment) if found[2] in _FIELDS else moment.strftime(f"%{found[2]}")
        return (text.lstrip("0") or "0") if found[1] else text

    return _DIRECTIVE.sub(field, format)


def _parse(text: str, format: str, zone: str | None = None) -> str:
    BUDGET.get().step(_STEPS + len(format))
    if len(format) > 100 or len(text) > 200:
        raise ExpressionError("`date_parse` is limited to a format of 100 characters and a text of 200.")
    for found in _DIRECTIVE.finditer(format):
        _check_directive(found[0], found[0][1:], list(_READABLE))
    try:
        return _written(_placed(datetime.strptime(text.strip(), format), zone))
    except (ValueError, re.error):
        raise ExpressionError(f"{preview(text)} is not a date of the form `{format}`.") from None


def _check_directive(written: str, letter: str, known: list[str]) -> None:
    if letter not in known:
        raise ExpressionError(f"`{written}` cannot be used here. Choose from %{' %'.join(known)}.")


def _add(value: Json, duration: Json = 0, *, days: int = 0, months: int = 0, zone: str | None = None) -> str:
    """`days` and `months` move along the calendar and keep the time of day; `duration` is time that passes."""
    moment = _moment(value, zone)
    if days or months:
        year, month = divmod(moment.year * 12 + moment.month - 1 + months, 12)
        first = moment.replace(year=year, month=month + 1, day=1)
        length = 31 if first.month == 12 else (first.replace(month=month + 2) - first).days
        moment = first.replace(day=min(moment.day, length)) + timedelta(days=days)
    text = as_text(duration).strip()
    BUDGET.get().step(len(text) // 4)
    seconds = parse_duration(abs(duration) if is_number(duration) else text.removeprefix("-"))
    passed = timedelta(seconds=-seconds if text.startswith("-") else seconds)
    return _written((moment.astimezone(UTC) + passed).astimezone(moment.tzinfo))


def _diff(value: Json, earlier: Json, unit: str = "seconds") -> float:
    if unit not in _UNITS:
        raise ExpressionError(f"`date_diff` has no unit {preview(unit)}.{suggest(as_text(unit), _UNITS)}")
    amount = (_moment(value) - _moment(earlier)) / timedelta(seconds=_UNITS[unit])
    return int(amount) if amount.is_integer() else amount


def _start(value: Json, unit: str, zone: str | None = None) -> str:
    if unit not in _STARTS:
        raise ExpressionError(f"`date_start` has no unit {preview(unit)}.{suggest(as_text(unit), _STARTS)}")
    moment = _moment(value, zone).replace(second=0, microsecond=0)
    if unit != "minute":
        moment = moment.replace(minute=0) if unit == "hour" else moment.replace(hour=0, minute=0, fold=0)
    if unit == "week":
        moment -= timedelta(days=moment.weekday())
    elif unit in ("month", "year"):
        moment = moment.replace(month=1 if unit == "year" else moment.month, day=1)
    return _written(_placed(moment, zone))


FILTERS: dict[str, Callable[..., Json]] = {
    "date": _date,
    "date_add": _add,
    "date_diff": _diff,
    "date_format": _format,
    "date_parse": _parse,
    "date_start": _start,
    "timestamp": lambda value: _diff(value, 0),
}
