"""The loop between the engine and Temporal: take what happened, advance, record, act."""

from collections.abc import Sequence

from temporalio import workflow

from stockpot import protocol
from stockpot.engine.engine import Engine
from stockpot.engine.happenings import Happening, TimerFired
from stockpot.engine.state import Ending, Timer
from stockpot.engine.step import Action, Call, CancelCall, CancelTimer
from stockpot.protocol import ExpireWait, Handover, OfferCallback
from workflows.alarms import Alarms
from workflows.bookkeeping import keep
from workflows.calls import Calls
from workflows.children import start_children
from workflows.inbox import Inbox
from workflows.recorder import Recorder
from workflows.status import details
from workflows.wear import Wear


class Driver:
    def __init__(self, handover: Handover, inbox: Inbox) -> None:
        self.engine = Engine(handover.plan, handover.state)
        self._history_events = handover.history_events
        self._inbox = inbox
        self._calls = Calls(inbox)
        self._alarms = Alarms(inbox)
        self._wear = Wear(handover.history_events)
        self._recorder = Recorder(self.engine)
        self._opening_commands = handover.commands
        for timer in sorted(handover.state.timers.values(), key=lambda timer: timer.due):
            self._alarms.set(timer)
        workflow.set_current_details(details(self.engine))

    async def run(self) -> Ending:
        engine, inbox = self.engine, self._inbox
        ending = await self._step(self._opening_commands) if engine.state.started_at is None else None
        while ending is None:
            await workflow.wait_condition(lambda: bool(inbox) or engine.has_work(hold=self._must_hold()))
            ending = await self._step(await self._happenings())
        return ending

    async def _step(self, happenings: Sequence[Happening]) -> Ending | None:
        state = self.engine.state
        step = self.engine.advance(workflow.time(), happenings, hold=self._must_hold())
        receipt, actions = await self._recorder.record(step, happenings)
        ending = receipt.ending or step.journal.ending
        if ending is None:
            await self._carry_out(actions)
        await start_children(receipt.start, state.identity.tenant)
        for news in receipt.news:
            self._inbox.add(news)
        await self._calls.let_out(has_more_work=self.engine.has_work(hold=self._must_hold()))
        self._wear.add(step.work, len(receipt.start))
        # An activity cannot follow a run into its next execution, and nothing in the inbox may be left behind.
        if self._wear.is_due and not (ending or state.calls or self._inbox):
            workflow.continue_as_new(args=[None, Handover(self.engine.plan, state, self._history_events)])
        return ending

    def _must_hold(self) -> bool:
        """Start nothing more, so that the calls in flight drain and the run can continue as new."""
        return self._wear.is_overdue and bool(self.engine.state.calls)

    async def _happenings(self) -> list[Happening]:
        identity = self.engine.state.identity
        while self._inbox.unchecked_callbacks:
            body = self._inbox.unchecked_callbacks.popleft()
            await keep(protocol.OFFER_CALLBACK, OfferCallback(identity.id, identity.tenant, body), str)
        return [happening for happening in self._inbox.take() if await self._stands(happening)]

    async def _stands(self, happening: Happening) -> bool:
        """A wait times out only if the store has not promised it to an answer that is still on its way."""
        if not isinstance(happening, TimerFired) or happening.timer.purpose not in ("expiry", "timeout"):
            return True
        state, node = self.engine.state, self.engine.node(happening.timer.path)
        if node is None or node.key not in state.waits or state.timers.get(happening.timer.name) != happening.timer:
            return True
        return await keep(protocol.EXPIRE_WAIT, ExpireWait(state.identity.id, node.key), bool)

    async def _carry_out(self, actions: list[Action]) -> None:
        state = self.engine.state
        for action in actions:
            match action:
                case Call() if state.calls.get(action.path) == action.id:
                    await self._calls.start(action)
                case CancelCall():
                    self._calls.cancel(action.id)
                case Timer() if state.timers.get(action.name) == action:
                    self._alarms.set(action)
                case CancelTimer():
                    self._alarms.cancel(action.name)
