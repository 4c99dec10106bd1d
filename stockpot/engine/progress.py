"""Tells from a service's own words whether its task is done, for a node with `pending.done`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from stockpot.engine.state import Until
from stockpot.errors import StockpotError
from stockpot.language.expressions import NOTHING, Budget
from stockpot.language.expressions.lacking import holds_despite_lacks
from stockpot.language.own_expressions import value_of
from stockpot.secrets.sealing import masked
from stockpot.values import Json, clip, dumps

News = dict[str, Json]
"""The `status`, `headers` and `body` of the first reply, a callback or a poll."""

Source = Literal["The first reply", "A callback", "A poll"]

_QUOTED_CHARS = 300


@dataclass(frozen=True, slots=True)
class Verdict:
    is_done: bool
    message: str = ""
    """For the node's log, if it is not."""
    level: Literal["info", "warning"] = "info"


def news_of(body: Json, headers: Mapping[str, str] = {}, status: int = 200) -> News:
    return {"status": status, "headers": dict(headers), "body": body}


def as_callback(key: str, news: News) -> dict[str, Json]:
    """The form in which the news that ends a wait goes the way of every callback."""
    return {"task_id": key, "news": news}


def news_in(callback: dict[str, Json]) -> News | None:
    """None for the usual form, with which an operator can end any wait."""
    return callback["news"] if callback.keys() == {"task_id", "news"} else None


def judge(until: Until, news: News, source: Source, budget: Budget | None = None) -> Verdict:
    """News that `done` cannot be worked out for does not end the wait, since the task is still out there."""
    said = f"{source} ({news['status']})" if news["status"] != 200 else source
    try:
        if holds(until.done, until, news, budget or Budget()):
            return Verdict(True)
    except StockpotError as error:
        return Verdict(False, f"{said} could not be tested, and the wait goes on. {masked(error.message)}", "warning")
    return Verdict(
        False, f"{said} is not the end: {quoted(news['body'])}", "info" if news["status"] < 400 else "warning"
    )


def holds(test: Json, until: Until, news: News, budget: Budget) -> bool:
    return holds_despite_lacks(test, _names(until, news), (*news, "reply"), budget)


def is_in_doubt(until: Until, news: News) -> bool:
    """Whether `failed` would hold if what is missing were null, as `not body.output` would and `body.error` not."""
    try:
        return bool(value_of(until.failed, _names(until, news), missing_is_null=True))
    except StockpotError:
        return False


def _names(until: Until, news: News) -> dict[str, Json]:
    return {"previous": NOTHING, **until.names, **news}


def quoted(body: Json) -> str:
    """Its short fields come first, as the status is one of them, and may be the last of many."""
    if isinstance(body, dict):
        body = dict(sorted(body.items(), key=lambda field: not _is_short(field[1])))
    return clip(masked(dumps(body)), _QUOTED_CHARS)


def _is_short(value: Json) -> bool:
    return isinstance(value, int | float) or (isinstance(value, str) and len(value) <= 20)
