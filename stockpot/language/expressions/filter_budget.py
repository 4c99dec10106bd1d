"""The budget that the running filter pays from, so that a filter's parameters are only those that a recipe gives."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar

from stockpot.language.expressions.budget import Budget

T = TypeVar("T")

BUDGET: ContextVar[Budget] = ContextVar("budget")


def prepared(make: Callable[[str], T], source: str) -> T:
    """`make(source)`, which runs and charges only once in a rendering."""
    budget = BUDGET.get()
    if (key := (make.__qualname__, budget.touch(source))) not in budget.prepared:
        budget.prepared[key] = make(source)
    made: T = budget.prepared[key]
    return made
