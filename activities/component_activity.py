"""A component as an activity of the same name."""

import asyncio
import contextvars
import inspect
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor
from functools import partial

from temporalio import activity

from activities.attempt import Rest, Work, attempt
from activities.context import CallContext
from stockpot.components import Component
from stockpot.engine.messages import Outcome
from stockpot.engine.step import Call
from stockpot.errors import ComponentError
from stockpot.process.services import Services
from stockpot.secrets.custody import opening_of
from stockpot.values import Json


def as_work(component: Component, threads: Executor) -> Work:
    async def work(settings: dict[str, Json], context: CallContext) -> Json:
        if component.spec.binds and not context.call.binds:  # its values are in the text, and no key was asked for
            raise ComponentError(
                f"The node was checked against your own `{component.spec.name}`, but this worker has the built-in one. "
                "Start the worker with your `--components`, or send the node to its `queue`.",
                code="wrong_component",
            )
        arguments = component.arguments(settings) | ({"ctx": context} if component.takes_context else {})
        if inspect.iscoroutinefunction(component.function):
            return await component.function(**arguments)
        in_thread = partial(contextvars.copy_context().run, _call_plain, component.function, arguments)
        return await asyncio.get_running_loop().run_in_executor(threads, in_thread)

    return Work(work, opening_of(component))


def as_activity(
    component: Component, services: Services, threads: Executor, rest: Rest
) -> Callable[[Call], Awaitable[Outcome]]:
    work = as_work(component, threads)

    @activity.defn(name=component.spec.name)
    async def run(call: Call) -> Outcome:
        return await attempt(call, services, work, rest)

    return run


def _call_plain(function: Callable[..., Json], arguments: dict[str, Json]) -> Json:
    try:
        return function(**arguments)
    except StopIteration as error:  # a future cannot carry this one, and would never finish
        raise RuntimeError("the component raised StopIteration") from error
