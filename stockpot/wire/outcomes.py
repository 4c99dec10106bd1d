"""From what a component returned or raised to an outcome.

A worker and `stockpot test` share this, so that a component behaves the same in both.
"""

import traceback

from pydantic_core import to_jsonable_python

from stockpot.engine.messages import Outcome
from stockpot.engine.state import Failure
from stockpot.errors import BadValue, ComponentError, StockpotError, Unavailable
from stockpot.secrets.custody import Custody
from stockpot.secrets.scrubbing import Scrubber
from stockpot.secrets.sealing import masked
from stockpot.values import Json, check_limits, clip, limits
from stockpot.values.bounding import bounded

_STACK_CHARS = 12_000
_LONGEST_RETRY_AFTER = 86_400.0


def as_output(result: object, path: str, custody: Custody) -> Json:
    what = f"The output of `{path}`"
    try:
        output = to_jsonable_python(result)
        check_limits(output, what)
    except ValueError as error:
        message = f"{what} cannot be written as JSON: {error}. For bytes, use `ctx.files.save`."
        raise BadValue(message, code="bad_output") from None
    return custody.seal(output)


def as_failure(error: BaseException, scrubber: Scrubber) -> Outcome:
    retry, retry_after, has_advanced = True, None, False
    if isinstance(error, ComponentError):
        code, message, retry = error.code, error.message, error.retry
        has_advanced = error._came_after_progress
        retry_after = min(error.retry_after, _LONGEST_RETRY_AFTER) if error.retry_after else None
    elif isinstance(error, StockpotError):
        code, message, retry = error.code, error.message, isinstance(error, Unavailable)
    else:
        code, message = "component_error", f"{type(error).__name__}: {error}"
    stack = clip(scrubber.text("".join(traceback.format_exception(error)))[-_STACK_CHARS:], _STACK_CHARS)
    code, message = clip(scrubber.text(str(code)), 100), clip(scrubber.text(str(message)), limits.MESSAGE_CHARS)
    details = as_details(error.details, scrubber) if isinstance(error, ComponentError) else None
    failure = Failure(code, message, stack=stack, details=details)
    return Outcome(failure=failure, retry=retry, retry_after=retry_after, has_advanced=has_advanced)


def as_details(given: object, scrubber: Scrubber) -> Json:
    """Masked first, so that no secret is cut in two. What is no JSON must not hide the error that it came with."""
    try:
        return bounded(scrubber.value(masked(to_jsonable_python(given, fallback=str, inf_nan_mode="null"))))
    except (ValueError, RecursionError) as error:
        return bounded(scrubber.text(f"The details cannot be written as JSON: {error}"))
