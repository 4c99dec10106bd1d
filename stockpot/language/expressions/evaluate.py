"""Renders the templates in a value."""

from collections.abc import Mapping
from functools import lru_cache

from stockpot.errors import ExpressionError, StockpotError
from stockpot.language.expressions.budget import Budget
from stockpot.language.expressions.filter_budget import BUDGET
from stockpot.language.expressions.routines import Frame, Routine
from stockpot.language.expressions.statements import routine_of
from stockpot.language.expressions.syntax import is_template, parse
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
    routine, token = _routine(template), BUDGET.set(budget)
    try:
        return routine(Frame(template, names, budget, url))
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
