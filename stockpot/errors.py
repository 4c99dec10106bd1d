"""Errors, split by whose fault they are. Each has a stable `code` that programs can rely on."""

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Problem:
    """One thing wrong with a recipe, an input or a request, and where it is."""

    path: str
    message: str
    line: int | None = None
    column: int | None = None


class StockpotError(Exception):
    code = "error"

    def __init__(self, message: str, *, code: str | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.code = code or self.code


class Invalid(StockpotError):
    """What was handed in is wrong, in all of these ways."""

    code = "invalid_request"
    file: str | None = None
    """The file that the problems' lines are in, if there is one."""

    def __init__(self, problems: Sequence[Problem], *, code: str | None = None) -> None:
        super().__init__(" ".join(problem.message for problem in problems[:10]), code=code)
        self.problems = list(problems)


class BadValue(StockpotError, ValueError):
    code = "bad_value"


class LimitExceeded(StockpotError):
    code = "limit_exceeded"


class TooLarge(LimitExceeded):
    """A request's body."""


class TooFrequent(LimitExceeded):
    code = "rate_limited"

    def __init__(self, message: str, *, retry_after: float) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class ExpressionError(StockpotError):
    code = "expression_error"


class Unauthorized(StockpotError):
    code = "unauthorized"


class Forbidden(StockpotError):
    code = "forbidden"


class NotFound(StockpotError):
    code = "not_found"


class Conflict(StockpotError):
    code = "conflict"


class Unavailable(StockpotError):
    """Something that Stockpot needs is down or set up wrongly."""

    code = "unavailable"


class ComponentError(StockpotError):
    """Raise this from a component to fail its node with your own code.

    It is not retried unless `retry` is true. `retry_after` is the least pause, in seconds, before the next attempt.
    `details` is any JSON for a recipe's `catch` and `retry.if` to test.
    """

    code = "component_error"
    details: object = None
    _came_after_progress = False
    """The attempt has done a part of the work for good, so the node's retries count afresh."""

    def __init__(
        self,
        message: str,
        *,
        code: str | None = None,
        retry: bool = False,
        retry_after: float | None = None,
        details: object = None,
    ) -> None:
        super().__init__(message, code=code)
        self.retry = retry
        self.retry_after = retry_after
        if details is not None:  # a subclass may have had its own
            self.details = details


def suggest(word: str, choices: Iterable[str], *, prefix: str = "", may_list: bool = True) -> str:
    """A sentence, with its leading space, that offers the nearest choice or lists the few there are.

    `prefix` is shown before each choice, and not compared.
    """
    known = list(choices)
    if nearest := difflib.get_close_matches(word[:100], known[:5_000], n=1):
        return f" Did you mean `{prefix}{nearest[0]}`?"
    if not (known and may_list):
        return ""
    listed = ", ".join(f"`{prefix}{choice[:60]}`" for choice in known[:24])
    return f" Choose from {listed}{', …' if len(known) > 24 else '.'}"
