"""Runs one batch of a `foreach`. It records its items as they go, so a batch that is repeated does not redo them."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import TypeVar

from pydantic_core import to_jsonable_python
from temporalio import activity

from activities.attempt import Work, beating, outcome_of
from activities.stored_values import StoredValues
from stockpot.engine.batch import STOPPED, BatchEngine
from stockpot.engine.behaviours.batches import BATCH
from stockpot.engine.messages import CallFinished, Message, Outcome, TimerFired
from stockpot.engine.state import Failure, Timer
from stockpot.engine.step import Action, Call, CancelCall, CancelTimer, Journal
from stockpot.errors import Unavailable
from stockpot.language import paths
from stockpot.process.services import Services
from stockpot.store import calls, nodes, runs

T = TypeVar("T")


class Batching:
    def __init__(self, services: Services, works: Mapping[str, Work]) -> None:
        self._services, self._works = services, works
        self._values = StoredValues(services.store)

    @activity.defn(name=BATCH)
    async def run(self, call: Call) -> Outcome:
        if (batch := call.batch) is None:
            raise TypeError("The call has no batch.")
        store = self._services.store
        with beating():
            plan = await _patiently(lambda: store.read(lambda db: runs.plan_of(db, runs.get(db, None, call.run_id))))
            prefixes = [paths.body_prefix(batch.owner, index) for index in batch.items]
            records = await _patiently(lambda: store.read(nodes.records_under, call.run_id, prefixes))
            engine = BatchEngine(plan, batch, call.key, records, await _patiently(lambda: self._values.of(batch)))
            await _Driver(call, engine, self._services, self._works).run()
        return Outcome(to_jsonable_python(engine.endings))


class _Driver:
    def __init__(self, call: Call, engine: BatchEngine, services: Services, works: Mapping[str, Work]) -> None:
        self._batch, self._engine, self._services, self._works = call, engine, services, works
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._inbox: asyncio.Queue[Message | None] = asyncio.Queue()

    async def run(self) -> None:
        driving = asyncio.create_task(self._drive())
        try:
            await asyncio.shield(driving)  # a step that is cut in half would lose its calls
        except asyncio.CancelledError:
            details = activity.cancellation_details()
            if not (details and details.cancel_requested):  # the worker is stopping, and another will go on with it
                raise
            is_canceled = await _patiently(lambda: self._services.store.read(calls.is_canceled, self._batch.run_id))
            self._engine.stop(STOPPED, grace=not is_canceled)
            self._inbox.put_nowait(None)
            await driving
        finally:
            for task in (driving, *self._tasks.values()):
                task.cancel()

    async def _drive(self) -> None:
        engine = self._engine
        while not engine.is_done:
            messages = [] if engine.has_work() else [await self._inbox.get()]
            messages += [self._inbox.get_nowait() for _ in range(self._inbox.qsize())]
            step = engine.advance(time.time(), filter(None, messages))
            # Recorded first: an item that follows must not begin while the one before could still be repeated.
            if not await self._record(step.journal):
                return
            for action in step.actions:
                self._carry_out(action)

    async def _record(self, entry: Journal) -> bool:
        return await _patiently(lambda: self._services.store.write(calls.record_items, entry, self._batch))

    def _carry_out(self, action: Action) -> None:
        match action:
            case Call():
                self._tasks[action.id] = asyncio.create_task(self._call(action))
            case Timer():
                self._tasks[action.name] = asyncio.create_task(self._ring(action))
            case CancelCall(name) | CancelTimer(name) if name in self._tasks:
                self._tasks.pop(name).cancel()

    async def _call(self, call: Call) -> None:
        if work := self._works.get(call.component):
            outcome = await outcome_of(call.copy(), self._services, work)
        else:
            outcome = Outcome(failure=Failure("unknown_component", f"The batch's worker has no `{call.component}`."))
        self._tasks.pop(call.id, None)
        self._inbox.put_nowait(CallFinished(call.path, call.id, outcome))

    async def _ring(self, timer: Timer) -> None:
        await asyncio.sleep(timer.due - time.time())
        self._inbox.put_nowait(TimerFired(timer))


async def _patiently(ask: Callable[[], Awaitable[T]]) -> T:
    """Like the run itself, a batch stands still while the store is away."""
    while True:
        with suppress(Unavailable):
            return await ask()
        await asyncio.sleep(1)
