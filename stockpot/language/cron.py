"""The times of a `cron` start."""

import re
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError

from stockpot.values import preview

_SHORTHANDS = ("@yearly", "@monthly", "@weekly", "@daily", "@hourly")
_FIELD = r"(\*|\w+(-\w+)?)(/\d+)?"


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
        CronSim(text, datetime(2026, 1, 1, tzinfo=UTC))
    except CronSimError as error:
        raise ValueError(f"{preview(text)} is not a cron expression: {str(error).lower()}. {how}") from None
    if fields[2] != "*" and fields[4] != "*":
        raise ValueError(
            f"{preview(text)} names days of the month and of the week. To cron that means either and to Temporal both. "
            "Write two starts, or check the day in a node."
        )
    return " ".join(fields)


def checked_time_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise ValueError(f"{preview(name)} is not a time zone. Use a name such as `Europe/Paris`.") from None
    return name
