"""What comes of a failed attempt: a repeat, a case of the node's `catch`, or the failure as it is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from stockpot.engine.state import Failure
from stockpot.errors import ExpressionError, StockpotError
from stockpot.language.plan import PlanNode
from stockpot.language.recipe import Retry
from stockpot.values import Json

Kind = Literal["final", "lasting", "passing", "ended"]
"""
final     never repeated: the node's own expressions or settings are at fault, or it fails on purpose
lasting   a call's error that is not worth a retry, unless `retry.if` says so
passing   a call's error that is. It has the default retries
ended     the work itself has ended badly: a task, a wait, a child or a body. A repeat is a new piece of work
"""


@dataclass(frozen=True, slots=True)
class Fate:
    failure: Failure
    retry: Retry | None = None
    slot: str | None = None


def fate_of(node: PlanNode, attempts: int, failure: Failure, kind: Kind, holds: Callable[[Json], bool]) -> Fate:
    """`holds` puts one of the node's tests to the failure."""
    policy, place = node.retry or (Retry() if kind == "passing" else None), "retry.if"
    is_final = kind == "final" or (kind == "lasting" and failure.code == ExpressionError.code)
    try:
        if policy and not is_final and attempts <= policy.max:
            is_wanted = kind != "lasting" if policy.when is None else holds(policy.when)
            if is_wanted:
                return Fate(failure, retry=policy)
        for slot, test in node.catch.items():
            place = f"catch.{slot}"
            if holds(test):
                return Fate(failure, slot=slot)
    except StockpotError as error:
        message = f"{place}: {error.message} It was testing this error: {failure.message}"
        return Fate(Failure(error.code, message, stack=failure.stack, details=failure.as_data()))
    return Fate(failure)
