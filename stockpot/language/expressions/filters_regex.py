"""Regular expressions on RE2, which never backtracks."""

import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import re2

from stockpot import limits
from stockpot.errors import ExpressionError
from stockpot.language.expressions.filter_budget import BUDGET
from stockpot.values import Json, preview

_OPTIONS = re2.Options()
_OPTIONS.log_errors = False
_OPTIONS.max_mem = limits.MIB
_WORK_PER_STEP = 500
_REFERENCE = re.compile(r"\$(?:(\d{1,3})|\{(\w+)\}|\$)")


def _compile(pattern: str) -> Any:
    if "\b" in pattern:
        raise ExpressionError(r"In quotes, `\b` is a backspace. For a word boundary, write `\\b`.")
    BUDGET.get().step(len(pattern))
    try:
        compiled = re2.compile(pattern, _OPTIONS)
    except re2.error as error:
        reason = error.args[0].decode(errors="replace") if isinstance(error.args[0], bytes) else error
        raise ExpressionError(
            f"{preview(pattern)} is not a regular expression: {reason}. RE2 has no look-around or back-references."
        ) from None
    BUDGET.get().step(compiled.programsize // 10)
    return compiled


def _matches(text: str, pattern: str) -> Iterator[Any]:
    if not isinstance(text, str) or not isinstance(pattern, str):
        raise TypeError("it needs text, which `| string` gives")
    compiled, budget = _compile(pattern), BUDGET.get()
    weight = compiled.programsize * (1 + compiled.groups // 8) * (1 if text.isascii() else 2)
    found, position, last = compiled.finditer(text), 0, None
    while True:
        # One search is linear, but each may read to the end of the text, so each is paid for as if it did.
        budget.step(2 + compiled.groups + (len(text) - position) * weight // _WORK_PER_STEP)
        if (match := next(found, None)) is None:
            return
        if match.span() != last:  # the binding gives an empty match twice when it had to look ahead for it
            yield match
        position, last = match.end(), match.span()


def _captured(match: Any) -> Json:
    if names := match.re.groupindex:
        return BUDGET.get().hold({name: match.group(name) for name in sorted(names, key=names.get)})
    groups = list(match.groups()) or [match.group()]
    return BUDGET.get().hold(groups if len(groups) > 1 else groups[0])


def matching(text: str, pattern: str) -> bool:
    return next(_matches(text, pattern), None) is not None


def _find(text: str, pattern: str) -> Json:
    return next(map(_captured, _matches(text, pattern)), None)


def _find_all(text: str, pattern: str) -> list[Json]:
    return [_captured(match) for match in _matches(text, pattern)]


def _split(text: str, pattern: str) -> list[str]:
    edges = [0, *(edge for match in _matches(text, pattern) for edge in match.span()), len(text)]
    return [text[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True)]


def _replace(text: str, pattern: str, new: str, count: int | None = None) -> str:
    if re.search(r"[\x01-\x07]|\\[1-9]", new):
        raise ExpressionError(r"In a replacement, a group is `$1`, not `\1`.")
    parts, position = [], 0
    for match in islice(_matches(text, pattern), count):
        parts += [text[position : match.start()], _expand(new, match)]
        position = match.end()
    return "".join(parts) + text[position:]


def _expand(new: str, match: Any) -> str:
    budget = BUDGET.get()

    def group(reference: re.Match[str]) -> Json:
        budget.step()
        if not (name := reference[1] or reference[2]):
            return "$"
        try:
            return budget.hold(match.group(int(name) if name.isdecimal() else name) or "")
        except IndexError:
            raise ExpressionError(f"The pattern has no group `{name}`. For a dollar sign, write `$$`.") from None

    return _REFERENCE.sub(group, budget.hold(new))


FILTERS: dict[str, Callable[..., Json]] = {
    "regex_find": _find,
    "regex_find_all": _find_all,
    "regex_replace": _replace,
    "regex_split": _split,
}
