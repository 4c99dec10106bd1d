"""Dates, as ISO 8601 text. Nothing here reads the machine's clock, zone or locale, so that a replay agrees."""

import math
import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cache
from importlib.resources import files
from typing import Annotated, Literal, get_args
from zoneinfo import ZoneInfo

from stockpot.errors import ExpressionError, suggest
from stockpot.language.expressions.date_forms import DAYS, MONTHS, from_seconds, from_text
from stockpot.language.expressions.filter_budget import BUDGET, prepared
from stockpot.values import Json, as_text, is_number, preview
from stockpot.values.durations import parse_duration

_STEPS = 14
_DIRECTIVE = re.compile(r"%(-?)(.?)", re.DOTALL)
_FIELDS: dict[str, Callable[[datetime], str]] = {
    "Y": lambda moment: f"{moment.year:04}",
    "m": lambda moment: f"{moment.month:02}",
    "d": lambda moment: f"{moment.day:02}",
    "H": lambda moment: f"{moment.hour:02}",
    "M": lambda moment: f"{moment.minute:02}",
    "S": lambda moment: f"{moment.second:02}",
    "G": lambda moment: f"{moment.isocalendar().year:04}",
    "B": lambda moment: MONTHS[moment.month - 1],
    "b": lambda moment: MONTHS[moment.month - 1][:3],
    "A": lambda moment: DAYS[moment.weekday()],
    "a": lambda moment: DAYS[moment.weekday()][:3],
    "p": lambda moment: "AM" if moment.hour < 12 else "PM",
}
_PORTABLE = "yIfjuVzZ%"
_READABLE = "YymdHIMSfjzBbAap%"
_UNITS = {"seconds": 1, "minutes": 60, "hours": 3_600, "days": 86_400, "weeks": 604_800}

Unit = Literal["seconds", "minutes", "hours", "days", "weeks"]
Period = Literal["minute", "hour", "day", "week", "month", "year"]
_STARTS = get_args(Period)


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


Zone = Annotated[str | None, _zone]


def _moment(value: Json, zone: str | None = None) -> datetime:
    BUDGET.get().step(_STEPS + (len(value) // 64 if isinstance(value, str) else 0))
    try:
        return _placed(from_seconds(value) if is_number(value) else from_text(value.strip()), zone)
    except (ValueError, AttributeError, OverflowError):
        raise ExpressionError(
            f"{preview(value)} is not a date in ISO 8601, as HTTP and mail write it, or in seconds since 1970. "
            "Divide milliseconds, as in `(at | int / 1000) | date`, and read other forms as in "
            "`| date_parse('%d/%m/%Y')`."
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


Date = Annotated[str | float, _moment]


def _date(value: Date, zone: Zone = None) -> str:
    return _written(_moment(value, zone))


def _writers(format: str) -> list[tuple[int, Callable[[datetime], str]]]:
    """For each part of a format, its steps and what writes it."""
    BUDGET.get().step(10 + len(format) // 32 + 10 * format.count("%"))

    def plain(text: str) -> tuple[int, Callable[[datetime], str]]:
        return 1 + len(text) // 16, lambda _: text

    def field(dash: str, letter: str) -> tuple[int, Callable[[datetime], str]]:
        _check_directive(f"%{dash}{letter}", letter, [*_FIELDS, *_PORTABLE])
        write = _FIELDS.get(letter) or (lambda moment: moment.strftime(f"%{letter}"))
        return 2 if letter in _FIELDS else 8, (lambda moment: write(moment).lstrip("0") or "0") if dash else write

    start, *rest = _DIRECTIVE.split(format)
    writers = [plain(start)] if start else []
    for dash, letter, text in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        writers += [field(dash, letter), plain(text)] if text else [field(dash, letter)]
    return writers


def _format(value: Date, format: Annotated[str, _writers], zone: Zone = None) -> str:
    moment, writers = _moment(value, zone), prepared(_writers, format)
    BUDGET.get().step(sum(steps for steps, _ in writers))
    return BUDGET.get().text("".join([write(moment) for _, write in writers]))


def _check_readable(format: str) -> None:
    BUDGET.get().step(1_000 + 50 * len(format))
    if len(format) > 100:
        raise ExpressionError("`date_parse` is limited to a format of 100 characters.")
    fields = [found[0] for found in _DIRECTIVE.finditer(format)]
    for field in fields:
        _check_directive(field, field[1:], list(_READABLE))
        if field != "%%" and fields.count(field) > 1:
            raise ExpressionError(f"`{field}` is twice in `{format}`, and a date can be read from only one.")


def _parse(text: str, format: Annotated[str, _check_readable], zone: Zone = None) -> str:
    prepared(_check_readable, format)
    budget = BUDGET.get()
    # Python keeps only five formats compiled, so with more in use each call may compile its own again.
    budget.step(2 * _STEPS + len(format) * (1 if len(budget.prepared) <= 5 else 4))
    if len(text) > 200:
        raise ExpressionError("`date_parse` is limited to a text of 200 characters.")
    try:
        return _written(_placed(datetime.strptime(text.strip(), format), zone))
    except (ValueError, re.error):
        raise ExpressionError(f"{preview(text)} is not a date of the form `{format}`.") from None


def _check_directive(written: str, letter: str, known: list[str]) -> None:
    if letter not in known:
        raise ExpressionError(f"`{written}` cannot be used here. Choose from %{' %'.join(known)}.")


def _passing(text: str) -> timedelta:
    BUDGET.get().step(40 + len(text))
    seconds = parse_duration(text.strip().removeprefix("-"))
    return timedelta(seconds=-seconds if text.strip().startswith("-") else seconds)


def _span(duration: Json) -> timedelta:
    if is_number(duration):
        return timedelta(seconds=math.copysign(parse_duration(abs(duration)), duration))
    return prepared(_passing, as_text(duration))


def _add(
    value: Date, duration: Annotated[str | float, _span] = 0, *, days: float = 0, months: int = 0, zone: Zone = None
) -> str:
    """`days` and `months` move along the calendar and keep the time of day; `duration` is time that passes."""
    moment = _moment(value, zone)
    if days or months:
        year, month = divmod(moment.year * 12 + moment.month - 1 + months, 12)
        first = moment.replace(year=year, month=month + 1, day=1)
        length = 31 if first.month == 12 else (first.replace(month=month + 2) - first).days
        moment = first.replace(day=min(moment.day, length)) + timedelta(days=days)
    BUDGET.get().step(_STEPS)
    return _written((moment.astimezone(UTC) + _span(duration)).astimezone(moment.tzinfo))


def _diff(value: Date, earlier: Date, unit: Unit = "seconds") -> float:
    if unit not in _UNITS:
        raise ExpressionError(f"`date_diff` has no unit {preview(unit)}.{suggest(as_text(unit), _UNITS)}")
    amount = (_moment(value) - _moment(earlier)) / timedelta(seconds=_UNITS[unit])
    return int(amount) if amount.is_integer() else amount


def _start(value: Date, unit: Period, zone: Zone = None) -> str:
    if unit not in _STARTS:
        raise ExpressionError(f"`date_start` has no unit {preview(unit)}.{suggest(as_text(unit), _STARTS)}")
    BUDGET.get().step(_STEPS)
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
