"""From a call to a component's settings, and from what it returned or raised to an outcome.

A worker and `stockpot test` share this, so that a component behaves the same in both.
"""

import traceback
from collections.abc import Mapping

from pydantic_core import to_jsonable_python

from stockpot import limits
from stockpot.engine.happenings import Outcome
from stockpot.engine.state import Failure
from stockpot.engine.step import Call
from stockpot.errors import BadValue, ComponentError, StockpotError, Unavailable
from stockpot.language.expressions import NOTHING, Budget, Missing, reads_of, render
from stockpot.scrubbing import Scrubber
from stockpot.values import Json, check_limits, clip

_STACK_CHARS = 12_000
_LONGEST_RETRY_AFTER = 86_400.0


def secrets_of(call: Call) -> set[str]:
    reads = reads_of(call.sealed.templates) if call.sealed else ()
    return {read.key for read in reads if read.name == "secrets" and read.key}


def unsealed(call: Call, secrets: Mapping[str, str]) -> dict[str, Json]:
    if call.sealed is None:
        return call.settings
    found = {name: secrets[name] if name in secrets else _no_secret(name) for name in secrets_of(call)}
    names, budget = {"previous": NOTHING, **call.sealed.names, "secrets": found}, Budget()
    templates, urls = call.sealed.templates, call.sealed.urls
    return call.settings | {key: render(each, names, budget, url=key in urls) for key, each in templates.items()}


def _no_secret(name: str) -> Missing:
    return Missing(lambda: f"There is no secret `{name}`. Store it with `stockpot secrets set {name}`.")


def as_output(result: object, path: str, scrubber: Scrubber) -> Json:
    what = f"The output of `{path}`"
    try:
        output = to_jsonable_python(result)
        check_limits(output, what)
    except ValueError as error:
        message = f"{what} cannot be written as JSON: {error}. For bytes, use `ctx.files.save`."
        raise BadValue(message, code="bad_output") from None
    return scrubber.value(output)


def as_failure(error: BaseException, scrubber: Scrubber) -> Outcome:
    retry, retry_after = True, None
    if isinstance(error, ComponentError):
        code, message, retry = error.code, error.message, error.retry
        retry_after = min(error.retry_after, _LONGEST_RETRY_AFTER) if error.retry_after else None
    elif isinstance(error, StockpotError):
        code, message, retry = error.code, error.message, isinstance(error, Unavailable)
    else:
        code, message = "component_error", f"{type(error).__name__}: {error}"
    stack = clip(scrubber.text("".join(traceback.format_exception(error)))[-_STACK_CHARS:], _STACK_CHARS)
    failure = Failure(
        clip(scrubber.text(str(code)), 100), clip(scrubber.text(str(message)), limits.MESSAGE_CHARS), stack=stack
    )
    return Outcome(failure=failure, retry=retry, retry_after=retry_after)
