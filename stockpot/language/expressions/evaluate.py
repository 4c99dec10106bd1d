"""Renders the templates in a value."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

from stockpot.errors import ExpressionError, StockpotError
from stockpot.language.expressions.budget import Budget
from stockpot.language.expressions.filter_budget import BUDGET
from stockpot.language.expressions.routines import Frame, Routine, Watcher
from stockpot.language.expressions.statements import routine_of
from stockpot.language.expressions.syntax import is_template, parse
from stockpot.language.expressions.variables import carriers_of
from stockpot.values import Json, preview


def render(template: Json, names: Mapping[str, Json], budget: Budget | None = None, *, url: bool = False) -> Json:
    """`template` with each expression in it replaced by its value. Values are never evaluated in turn.

    What an expression picks from `names` is handed on as the same object, and a large one is not even read.
    With `url`, what is inserted after the start of a text is percent-encoded.
    """
    budget = budget or Budget()
    if isinstance(template, dict):
        return {key: render(item, names, budget) for key, item in template.items()}
    if isinstance(template, list):
        return [render(item, names, budget) for item in template]
    if not is_template(template):
        return template
    return run(_routine(template), Frame(template, names, budget, url))


def render_parts(template: Json, names: Mapping[str, Json], budget: Budget) -> Json:
    """A template's own texts, and between them a `{value}` or an `{identifier}` for each `{{ … }}`."""
    if not is_template(template):
        return template
    frame, inserted = Frame(template, names, budget, False), dict[int, dict[str, Json]]()
    frame.inserted = inserted
    run(_routine_of_parts(template), frame)
    return [inserted.get(place, text) for place, text in enumerate(frame.written)]


def watch(source: str, names: Mapping[str, Json], budget: Budget, name: str, watcher: Watcher) -> None:
    """Render a template, and tell `watcher` of each filter and slice that may work on something made from `name`."""
    run(_watched_routine(source, name), Frame(source, names, budget, False, watcher))


def run(routine: Routine, frame: Frame) -> Json:
    template, token = frame.source, BUDGET.set(frame.budget)
    try:
        return routine(frame)
    except StockpotError:
        raise
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise ExpressionError(f"{preview(template)} failed: {error}.") from None
    except RecursionError:
        raise ExpressionError(f"{preview(template)} works on a value that is nested too deeply.") from None
    finally:
        BUDGET.reset(token)


@lru_cache(maxsize=20_000)
def _routine(source: str) -> Routine:
    return routine_of(parse(source))


@lru_cache(maxsize=2_000)
def _routine_of_parts(source: str) -> Routine:
    return routine_of(replace(parse(source), prelude=(), only=None))


@lru_cache(maxsize=2_000)
def _watched_routine(source: str, name: str) -> Routine:
    template = parse(source)
    return routine_of(template, carriers_of(name, template.tree))
