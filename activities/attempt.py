"""One attempt at a call: secrets in, the work under its timeout, and an outcome with no secret in it out."""

import asyncio
import traceback
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from pydantic_core import to_jsonable_python
from temporalio import activity
from temporalio.exceptions import ApplicationError, ApplicationErrorCategory

from activities.context import CallContext
from stockpot import limits
from stockpot.durations import format_duration
from stockpot.engine.happenings import Outcome
from stockpot.engine.state import Failure
from stockpot.engine.step import Call
from stockpot.errors import BadValue, ComponentError, StockpotError, Unavailable
from stockpot.language.expressions import NOTHING, Budget, Missing, reads_of, render
from stockpot.scrubbing import Scrubber, current_scrubber
from stockpot.services import Services
from stockpot.values import Json, check_limits

Work = Callable[[dict[str, Json], CallContext], Awaitable[Json]]

_HEARTBEAT_INTERVAL = 1.0
_STACK_CHARS = 12_000
_LONGEST_RETRY_AFTER = 86_400.0


async def attempt(call: Call, services: Services, work: Work) -> Outcome:
    context = CallContext(call, services)
    deadline = asyncio.timeout(call.timeout)
    try:
        async with deadline:
            with beating():
                result = await work(await _unseal(call, context), context)
        return Outcome(_as_output(result, context), logs=list(context.logs), files=context.saved)
    except (Exception, SystemExit) as error:
        outcome = replace(_failed(error, context, timed_out=deadline.expired()), logs=list(context.logs))
    finally:
        context.is_over = True
    # Raised out here, so that Temporal does not record the original exception, secrets and all, as its context.
    failure = outcome.failure or Failure("error", "")
    raise ApplicationError(
        failure.message, outcome, type=failure.code, non_retryable=True, category=ApplicationErrorCategory.BENIGN
    )


@contextmanager
def beating() -> Iterator[None]:
    """Heartbeats let Temporal notice a lost worker, and bring a cancellation back."""

    async def beat() -> None:
        while not activity.info().is_local:
            await asyncio.sleep(_HEARTBEAT_INTERVAL)
            activity.heartbeat()

    task = asyncio.create_task(beat())
    try:
        yield
    finally:
        task.cancel()


async def _unseal(call: Call, context: CallContext) -> dict[str, Json]:
    if call.sealed is None:
        return call.settings
    wanted = {read.key for read in reads_of(call.sealed.templates) if read.name == "secrets" and read.key}
    secrets = await context.services.vault.reveal(call.tenant, wanted)
    context.scrubber = Scrubber(secrets.values())
    current_scrubber.set(context.scrubber)
    absent = {name: _no_secret(name) for name in wanted}
    names, budget = {"previous": NOTHING, **call.sealed.names, "secrets": absent | secrets}, Budget()
    urls = call.sealed.urls
    return call.settings | {
        key: render(each, names, budget, url=key in urls) for key, each in call.sealed.templates.items()
    }


def _no_secret(name: str) -> Missing:
    return Missing(lambda: f"There is no secret `{name}`. Store it with `stockpot secrets set {name}`.")


def _as_output(result: object, context: CallContext) -> Json:
    what = f"The output of `{context.path}`"
    try:
        output = to_jsonable_python(result)
        check_limits(output, what)
    except ValueError as error:
        message = f"{what} cannot be written as JSON: {error}. For bytes, use `ctx.files.save`."
        raise BadValue(message, code="bad_output") from None
    return context.scrubber.value(output)


def _failed(error: BaseException, context: CallContext, *, timed_out: bool) -> Outcome:
    retry, retry_after = True, None
    if timed_out:
        code, message = (
            "timeout",
            f"The attempt took longer than its `timeout` of {format_duration(context.call.timeout)}.",
        )
    elif isinstance(error, ComponentError):
        code, message, retry = error.code, error.message, error.retry
        retry_after = min(error.retry_after, _LONGEST_RETRY_AFTER) if error.retry_after else None
    elif isinstance(error, StockpotError):
        code, message, retry = error.code, error.message, isinstance(error, Unavailable)
    else:
        code, message = "component_error", f"{type(error).__name__}: {error}"
    stack = context.safe("".join(traceback.format_exception(error)), limits.VALUE_BYTES)[-_STACK_CHARS:]
    failure = Failure(context.safe(str(code), 100), context.safe(str(message), limits.MESSAGE_CHARS), stack=stack)
    return Outcome(failure=failure, retry=retry, retry_after=retry_after)
