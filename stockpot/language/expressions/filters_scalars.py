"""Filters for text and numbers."""

import html
import inspect
from collections.abc import Callable
from typing import Literal

from jinja2.filters import FILTERS as JINJA_FILTERS
from jinja2.filters import do_round, do_title, do_wordcount

from stockpot.errors import BadValue, ExpressionError
from stockpot.language.expressions.filter_budget import BUDGET
from stockpot.language.expressions.missing import Missing
from stockpot.language.expressions.no_files import refuse_file
from stockpot.values import Json, limits, preview


def _on_text(change: Callable[[str], Json], characters_per_step: int, steps: int = 1) -> Callable[[Json], Json]:
    """As in Jinja, any other value is first written the way Python would."""

    def apply(value: Json) -> Json:
        refuse_file(value)
        budget = BUDGET.get()
        text = str(budget.hold(value))
        budget.step(steps + len(text) // (characters_per_step if isinstance(value, str) else 2))
        return change(text)

    return apply


def _escape(text: str) -> str:
    escaped = str(JINJA_FILTERS["escape"](text))
    BUDGET.get().allocate(len(escaped) - len(text))
    return escaped


_as_python_text = _on_text(str, 1_000)


def _trim(value: Json, chars: str | None = None) -> Json:
    text = _as_python_text(value)
    if chars is not None:
        BUDGET.get().step(len(text) * (20 + len(chars)) // 2_000)
    return text.strip(chars)


def _truncate(s: str, length: int = 255, killwords: bool = False, end: str = "...", leeway: int | None = None) -> str:
    refuse_file(s)
    if length < len(end) or (leeway or 0) < 0:
        raise BadValue(f"The length must be at least that of {preview(end)}, and `leeway` at least 0.")
    if len(s) <= length + (5 if leeway is None else leeway):
        return s
    BUDGET.get().allocate(length)
    start = s[: length - len(end)]
    return (start if killwords else start.rsplit(" ", 1)[0]) + end


def _replace(text: Json, old: Json, new: Json, count: int = -1) -> str:
    budget = BUDGET.get()
    text, old, new = budget.text(text), budget.text(old), budget.text(new)
    found = text.count(old) if count < 0 else min(text.count(old), count)
    budget.step(4 + len(text) // 32 + found // 16)
    budget.allocate(found * len(new))
    return str(text.replace(old, new, count))


def _split(text: str, separator: str | None = None) -> list[str]:
    budget = BUDGET.get()
    budget.hold(text)
    # With more pieces than this the budget is spent, so they need not all be made.
    pieces = text.split(budget.hold(separator), limits.EXPRESSION_STEPS)
    budget.step(2 + len(text) // 32 + len(pieces))
    return pieces


def _at_the_edge(has: Callable[[str, tuple[str, ...]], bool]) -> Callable[..., bool]:
    def test(text: str, part: str | list[str], /) -> bool:
        parts = tuple(part) if isinstance(part, list) else (part,)
        BUDGET.get().step(8 + 2 * len(parts))
        if not all(isinstance(each, str) for each in (text, *parts)):
            raise TypeError("it needs text, so add `| string`")
        return has(text, tuple(map(BUDGET.get().touch, parts)))

    return test


def _strip_tags(text: str) -> str:
    """Jinja's own can take quadratic time."""
    BUDGET.get().step(4 * text.count("<") + 30 * text.count("&"))
    kept, done, has_comments = [], 0, True
    while (start := text.find("<", done)) >= 0:
        end = -1
        if has_comments and text.startswith("<!--", start):
            end = text.find("-->", start)
            has_comments = end >= 0
        if (end := text.find(">", max(start, end))) < 0:
            break
        kept.append(text[done:start])
        done = end + 1
    return html.unescape(" ".join("".join([*kept, text[done:]]).split()))


def _number(convert: Callable[[Json], Json]) -> Callable[..., Json]:
    """Jinja's `int` and `float` turn anything unreadable into 0; here that takes a written default."""

    def read(value: Json, *default: Json, **named: Json) -> Json:
        budget = BUDGET.get()
        budget.step(2 + (len(value) // 8 if isinstance(value, str) else 0))
        try:
            return budget.touch(convert(value))
        except (TypeError, ValueError):
            budget.step(8)
            if fallback := [*default, *named.values()]:
                return fallback[0]
            raise ExpressionError(f"{preview(value)} is not a number. Give a default, as in `| int(0)`.") from None

    def as_written(value: Json, default: Json = None) -> None:
        """Further arguments have always been taken, and ignored."""

    read.__signature__ = inspect.signature(as_written)  # type: ignore[attr-defined]
    return read


def _integer(value: Json) -> int:
    try:
        return int(value)
    except ValueError:
        return int(float(value))


def _round(value: float, precision: int = 0, method: Literal["common", "ceil", "floor"] = "common") -> float:
    if method not in ("common", "ceil", "floor"):
        raise BadValue(f"The method is `common`, `ceil` or `floor`, not {preview(method)}.")
    precision = max(-100, min(precision, 100))
    BUDGET.get().step(4 + abs(precision) // 2 + (20 if abs(value) > 1e30 else 0))
    return do_round(BUDGET.get().touch(value), precision, method)


def _absolute(value: float) -> float:
    BUDGET.get().touch(value)
    return abs(value)


def _default(value: Json, default_value: Json = "", boolean: bool = False) -> Json:
    return default_value if type(value) is Missing or (boolean and not value) else value


FILTERS: dict[str, Callable[..., Json]] = {
    "abs": _absolute,
    "capitalize": _on_text(str.capitalize, 24),
    "d": _default,
    "default": _default,
    "e": _on_text(_escape, 24, 5),
    "endswith": _at_the_edge(str.endswith),
    "escape": _on_text(_escape, 24, 5),
    "float": _number(float),
    "int": _number(_integer),
    "lower": _on_text(str.lower, 24),
    "replace": _replace,
    "round": _round,
    "safe": lambda value: value,
    "split": _split,
    "startswith": _at_the_edge(str.startswith),
    "string": lambda value: BUDGET.get().text(value),
    "striptags": _on_text(_strip_tags, 4, 8),
    "title": _on_text(do_title, 1, 6),
    "trim": _trim,
    "truncate": _truncate,
    "upper": _on_text(str.upper, 24),
    "wordcount": _on_text(do_wordcount, 4, 4),
}
