"""One attempt at a call: secrets in, the work under its timeout, and an outcome with no secret in it out."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from temporalio import activity
from temporalio.exceptions import ApplicationError, ApplicationErrorCategory

from activities.bookkeeping import record
from activities.context import CallContext
from stockpot.durations import format_duration
from stockpot.engine.happenings import Outcome
from stockpot.engine.state import Failure
from stockpot.engine.step import Call
from stockpot.errors import ComponentError, Unavailable
from stockpot.outcomes import as_failure, as_output, secrets_of, unsealed
from stockpot.protocol import Receipt
from stockpot.scrubbing import Scrubber, current_scrubber
from stockpot.services import Services
from stockpot.values import Json

Work = Callable[[dict[str, Json], CallContext], Awaitable[Json]]

_HEARTBEAT_INTERVAL = 1.0


async def attempt(call: Call, services: Services, work: Work) -> Outcome:
    """As an activity, which Temporal should show as failed if the attempt did."""
    with beating():
        receipt = await _record_carried(call, services)
        if receipt and receipt.ending:
            outcome = Outcome(failure=Failure("run_ended", "The run had ended."))
        else:
            outcome = replace(await outcome_of(call, services, work), is_recorded=receipt is not None)
    if failure := outcome.failure:
        benign = ApplicationErrorCategory.BENIGN
        raise ApplicationError(failure.message, outcome, type=failure.code, non_retryable=True, category=benign)
    return outcome


async def _record_carried(call: Call, services: Services) -> Receipt | None:
    """If the store is away, the workflow records the journal itself when the call has ended."""
    with suppress(Unavailable):
        return await record(services, call.journal) if call.journal else None
    return None


async def outcome_of(call: Call, services: Services, work: Work) -> Outcome:
    context = CallContext(call, services)
    deadline = asyncio.timeout(call.timeout)
    try:
        async with deadline:
            result = await work(await _unseal(call, context), context)
        return Outcome(as_output(result, call.path, context.scrubber), logs=list(context.logs), files=context.saved)
    except (Exception, SystemExit) as error:
        cause = _timed_out(call, error) if deadline.expired() else error
        return replace(as_failure(cause, context.scrubber), logs=list(context.logs))
    finally:
        context.is_over = True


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
    secrets = await context.services.vault.reveal(call.tenant, secrets_of(call)) if call.sealed else {}
    context.scrubber = Scrubber(secrets.values())
    current_scrubber.set(context.scrubber)
    return unsealed(call, secrets)


def _timed_out(call: Call, cause: BaseException) -> ComponentError:
    message = f"The attempt took longer than its `timeout` of {format_duration(call.timeout)}."
    error = ComponentError(message, code="timeout", retry=True)
    error.__cause__ = cause  # its stack trace shows where the attempt was stuck
    return error
