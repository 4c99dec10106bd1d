"""Runs one batch of a `foreach`. It records its items as they go, and hands back to the run whatever is left."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import nullcontext, suppress
from typing import TypeVar

from temporalio import activity

from activities.attempt import beating
from activities.calling import Calling
from activities.stored_values import StoredValues
from stockpot.engine.batch import BatchEngine
from stockpot.engine.behaviours.batches import BATCH
from stockpot.engine.messages import CallFinished, Message, Outcome, TimerFired
from stockpot.engine.state import Failure, Timer
from stockpot.engine.step import Action, Batch, Call, CancelCall, CancelTimer, NodeRecord
from stockpot.errors import Unavailable
from stockpot.language import paths
from stockpot.store import calls, nodes, runs
from stockpot.temporal.pacing import PacedSlots
from stockpot.wire import protocol

T = TypeVar("T")

_SECONDS_BETWEEN_LOOKS = 0.25
_SECONDS_TO_LINGER = 0.1  # a call that ends within them needs no activity of its own


class Batching:
    def __init__(self, calling: Calling, paced: PacedSlots) -> None:
        self.calling, self.services, self._paced = calling, calling.services, paced
        self.slots = asyncio.Semaphore(self.services.settings.capacity)
        """For the calls that would be activities, had their loop not picked batches by itself."""
        self._values = StoredValues(self.services.store)

    @activity.defn(name=BATCH)
    async def run(self, call: Call) -> Outcome:
        if (batch := call.batch) is None or not batch.lot.id:
            return await self._refuse(call)
        store = self.services.store
        with beating(), self._paced.lending(batch.lot.further_calls):
            plan = await _patiently(lambda: store.read(lambda db: runs.plan_of(db, runs.get(db, None, call.run_id))))
            records = await self._records(batch, list(batch.items))
            values = await _patiently(lambda: self._values.of(batch))
            engine = BatchEngine(plan, batch, call.key, records, self.calling.works, values)
            results, running = await _Driver(call, batch, engine, self).run()
            left = self.services.kept_calls.leave(running) if running else None
            begun, own = engine.unfinished()
            records = await self._records(batch, begun + own)
        return Outcome(report=engine.report(records.values(), results), left=left)

    async def _records(self, batch: Batch, items: list[int]) -> dict[str, NodeRecord]:
        prefixes, store = [paths.body_prefix(batch.owner, index) for index in items], self.services.store
        return await _patiently(lambda: store.read(nodes.records_under, batch.identity.id, prefixes)) if items else {}

    async def _refuse(self, call: Call) -> Outcome:
        """It is of a release before 0.4. The signal keeps the oldest workers from the run, so that it crosses over."""
        workflow = self.services.temporal.get_workflow_handle(call.run_id)
        await workflow.signal(protocol.RESUME_SIGNAL, args=protocol.WAKE_UP)
        return Outcome(failure=Failure("not_made", "The batch is of an earlier release."), is_refused=True)


class _Driver:
    def __init__(self, call: Call, batch: Batch, engine: BatchEngine, worker: Batching) -> None:
        self._call, self._engine, self._worker, self._services = call, engine, worker, worker.services
        self._slots = nullcontext() if batch.lot.calls is None else worker.slots
        self._running: dict[str, tuple[Call, asyncio.Task[Outcome]]] = {}
        self._timers: dict[str, asyncio.TimerHandle] = {}
        self._news: list[Message] = []
        """What no recorded step has taken in."""
        self._has_news = asyncio.Event()

    async def run(self) -> tuple[list[CallFinished], list[Call]]:
        """Gives the results that are not recorded, and the calls that are still running, which the worker keeps."""
        kept = self._services.kept_calls
        try:
            await self._drive()
            if self._engine.has_failed:
                await _patiently(lambda: self._services.store.write(calls.recall_others, self._call))
            else:
                await self._linger(_SECONDS_TO_LINGER)
            if kept.is_stopping:  # nobody could join them here
                await self._linger(max(kept.seconds_left - 2 * _SECONDS_BETWEEN_LOOKS, 0))
        finally:
            for timer in self._timers.values():
                timer.cancel()
            running, self._running = list(self._running.values()), {}
            for call, task in running:
                kept.keep(call, task)
        results = [each for each in self._news if isinstance(each, CallFinished)]
        return results, [] if kept.is_stopping else [call for call, _ in running]

    async def _drive(self) -> None:
        engine, services, goes_on = self._engine, self._services, True
        while goes_on and not (engine.is_over or engine.is_overdue(time.time()) or services.kept_calls.is_stopping):
            if self._news or engine.has_work() or await self._hears_news():
                goes_on = await self._step()
            else:
                goes_on = await _patiently(lambda: services.store.read(calls.may_go_on, self._call))

    async def _step(self) -> bool:
        taken, store = len(self._news), self._services.store
        step = await self._worker.calling.step(self._engine.try_step, time.time(), self._news[:taken])
        # Recorded first: an item that follows must not begin while the one before could still be repeated.
        if step is None or not await _patiently(lambda: store.write(calls.record_items, step.journal, self._call)):
            return False
        self._engine.confirm()
        del self._news[:taken]
        for action in step.actions:
            self._carry_out(action)
        return True

    async def _hears_news(self) -> bool:
        self._has_news.clear()
        timer = asyncio.get_running_loop().call_later(_SECONDS_BETWEEN_LOOKS, self._has_news.set)
        await self._has_news.wait()
        timer.cancel()
        return bool(self._news)

    async def _linger(self, seconds: float) -> None:
        if self._running:
            await asyncio.wait([task for _, task in self._running.values()], timeout=seconds)

    def _carry_out(self, action: Action) -> None:
        match action:
            case Call():
                self._running[action.id] = (action, asyncio.create_task(self._make(action)))
            case Timer():
                seconds = action.due - time.time()
                self._timers[action.name] = asyncio.get_running_loop().call_later(
                    seconds, self._tell, TimerFired(action)
                )
            case CancelCall(id) if id in self._running:
                self._running.pop(id)[1].cancel()
            case CancelTimer(name) if name in self._timers:
                self._timers.pop(name).cancel()

    async def _make(self, call: Call) -> Outcome:
        async with self._slots:
            outcome = await self._worker.calling.make(call)
        if self._running.pop(call.id, None):
            self._tell(CallFinished(call.path, call.id, outcome))
        return outcome

    def _tell(self, message: Message) -> None:
        self._news.append(message)
        self._has_news.set()


async def _patiently(ask: Callable[[], Awaitable[T]]) -> T:
    """Like the run itself, a batch stands still while the store is away."""
    while True:
        with suppress(Unavailable):
            return await ask()
        await asyncio.sleep(1)
