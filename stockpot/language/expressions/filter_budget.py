"""The budget that the running filter pays from. Jinja calls filters with no place to pass it."""

from contextvars import ContextVar

from stockpot.language.expressions.budget import Budget

BUDGET: ContextVar[Budget] = ContextVar("budget")
