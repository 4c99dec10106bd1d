"""One attempt at a call: secrets in, the work under its timeout, and an outcome with no secret in it out."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

from temporalio import activity
from temporalio.exceptions import ApplicationError, ApplicationErrorCategory

from activities.bookkeeping import record
from activities.context import CallContext
from activities.news import as_news, asking_for_news, retry_after_of
from stockpot.engine.messages import Left, Outcome
from stockpot.engine.state import Failure
from stockpot.engine.step import Call
from stockpot.errors import ComponentError, Unavailable
from stockpot.openapi.requests import http_settings
from stockpot.process.services import Services
from stockpot.secrets.custody import Opening
from stockpot.store import calls, conversations, throttles
from stockpot.telemetry.activities import observed
from stockpot.values import Json
from stockpot.values.durations import format_duration
from stockpot.wire.outcomes import as_failure, as_output
from stockpot.wire.protocol import Receipt

_HEARTBEAT_INTERVAL = 1.0

Rest = Callable[[float], Awaitable[None]]
"""Sits out the last seconds before a throttled call."""


@dataclass(frozen=True)
class Work:
    run: Callable[[dict[str, Json], CallContext], Awaitable[Json]]
    opening: Opening


async def attempt(call: Call, services: Services, work: Work, rest: Rest = asyncio.sleep) -> Outcome:
    """As an activity, which Temporal should show as failed if the attempt did."""
    with beating():
        if leave := await _leave_for(call, services, rest):
            outcome = Outcome(put_off=leave.put_off)
            if leave.put_off is None:
                outcome = await _made(call, services, work, is_repeat=leave.is_repeat)
            outcome = replace(outcome, is_recorded=call.journal is not None, has_mail=leave.has_mail)
        else:
            outcome = Outcome(failure=Failure("not_made", "The store did not confirm this call."), is_refused=True)
    if failure := outcome.failure:
        benign = ApplicationErrorCategory.BENIGN
        raise ApplicationError(failure.message, outcome, type=failure.code, non_retryable=True, category=benign)
    return outcome


class _Leave(NamedTuple):
    is_repeat: bool
    has_mail: bool
    put_off: float | None


async def _leave_for(call: Call, services: Services, rest: Rest) -> _Leave | None:
    """No effect comes before the record of its start, or after that of its end. If in doubt, the workflow looks."""
    is_in_doubt = (call.is_repeat or call.execution not in (None, activity.info().workflow_run_id)) and not call.poll
    try:
        receipt = await record(services, call.journal) if call.journal else Receipt()
        is_in_doubt |= receipt.is_refused  # or the run took other steps while a worker that had the call was lost
        if receipt.ending or (is_in_doubt and not await services.store.read(calls.is_wanted, call)):
            return None
        return _Leave(is_in_doubt, receipt.has_mail and call.local, await _until_its_turn(call, services, rest))
    except Unavailable:
        return None


async def _until_its_turn(call: Call, services: Services, rest: Rest) -> float | None:
    """The seconds by which its throttle puts it off, if it does."""
    if call.spacing is None:
        return None
    turn = await services.store.write(throttles.ask, call.spacing, call.run_id, call.path)
    seconds = max(turn.at - time.time(), 0)
    if not turn.is_taken:
        return seconds
    await rest(seconds)
    # A heartbeat would bring the news of a `cancel` too late.
    return None if await services.store.peek(calls.is_wanted, call) else 0


async def _made(call: Call, services: Services, work: Work, *, is_repeat: bool) -> Outcome:
    kept = services.kept_calls
    if call.poll or not (call.local or kept.has(call)):
        return await outcome_of(call, services, work)
    if not call.local:
        return await kept.join(call)
    if not kept.has(call):
        if is_repeat:  # it may be what brought its worker down, and Temporal counts only an activity's losses
            return Outcome(left=Left([call.id]))
        kept.keep(call, asyncio.create_task(made_in_place(call, services, work)))
    return await kept.join_briefly(call)


async def made_in_place(call: Call, services: Services, work: Work) -> Outcome:
    """Not as an activity of its own."""
    return await observed(services.telemetry, call, lambda: outcome_of(call, services, work))


async def outcome_of(call: Call, services: Services, work: Work) -> Outcome:
    context = CallContext(call, services, work.opening)
    deadline, is_reported = asyncio.timeout(call.timeout), True
    try:
        async with deadline:
            settings, context.data = await context.custody.receive(call, services.vault, context.base_url_of)
            result, retry_after = await _result(call, work, settings, context)
        output = as_output(result, call.path, context.custody)
        return Outcome(output, retry_after=retry_after, logs=context.logs.lines, files=context.saved)
    except (Exception, SystemExit) as error:
        cause = _timed_out(call, error) if deadline.expired() else error
        return replace(as_failure(cause, context.scrubber), logs=context.logs.lines)
    except asyncio.CancelledError:
        is_reported = False
        raise
    finally:
        context.is_over = True
        await context.logs.close(is_reported=is_reported)


async def _result(call: Call, work: Work, settings: dict[str, Json], context: CallContext) -> tuple[Json, float | None]:
    """With the seconds after which a service wants its first poll."""
    if call.operation and not call.poll:
        settings = http_settings(call.operation, settings)
    if call.is_round:
        context._past = await context.services.store.read(conversations.before, call)
        settings = context._past.settings | settings
    if call.poll or not call.is_tested:
        return await work.run(settings, context), None
    news = await as_news(call.component, await work.run(asking_for_news(call.component, settings), context))
    return news, retry_after_of(news)


@contextmanager
def beating() -> Iterator[None]:
    """Heartbeats let Temporal notice a lost worker, and bring a cancellation back."""
    loop = asyncio.get_running_loop()
    timer: asyncio.TimerHandle

    def beat() -> None:
        nonlocal timer
        timer = loop.call_later(_HEARTBEAT_INTERVAL, beat)
        if not activity.info().is_local:
            activity.heartbeat()

    timer = loop.call_later(_HEARTBEAT_INTERVAL, beat)
    try:
        yield
    finally:
        timer.cancel()


def _timed_out(call: Call, cause: BaseException) -> ComponentError:
    message = f"The attempt took longer than its `timeout` of {format_duration(call.timeout)}."
    error = ComponentError(message, code="timeout", retry=True)
    error.__cause__ = cause  # its stack trace shows where the attempt was stuck
    return error
