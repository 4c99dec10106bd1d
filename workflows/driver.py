"""The loop between the engine and Temporal: take what happened, advance, record, act."""

from collections.abc import Sequence
from dataclasses import replace

from temporalio import workflow

from stockpot.engine.engine import Engine
from stockpot.engine.messages import CommandArrived, TimerFired
from stockpot.engine.state import Ending, Timer
from stockpot.engine.step import Action, Call, CancelCall, CancelTimer
from stockpot.wire import protocol
from stockpot.wire.protocol import CancelAgain, ExpireWaits, Handover, Mail, OfferCallbacks, ReadInbox
from workflows.bookkeeping import Behind, end_task, keep
from workflows.calls import Calls
from workflows.children import start_children
from workflows.history_budget import HistoryBudget
from workflows.inbox import Inbox, is_refusal, some_of
from workflows.opening import open_run
from workflows.recorder import Recorder
from workflows.status import details
from workflows.timers import Timers

_CANCEL = CommandArrived("temporal-cancel", "cancel")


class Driver:
    def __init__(self, handover: Handover, inbox: Inbox) -> None:
        self._inbox = inbox
        self._budget = HistoryBudget(handover.history_limit, inbox)
        self._calls = Calls(inbox, self._budget)
        self._timers = Timers(inbox)
        self._task_of_last_mail = 0
        self._load(handover)

    def _load(self, handover: Handover) -> None:
        self._handover = handover
        self.engine = Engine(handover.plan, handover.state)
        self._recorder = Recorder(self.engine, handover.step)
        self._first_mail = handover.mail if handover.mail.size or handover.mail.messages else None
        self._inbox.has_mail |= handover.mail.has_more
        self._timers.replace_all(() if handover.ending else handover.state.timers.values())
        workflow.set_current_details(details(self.engine))

    async def run(self) -> Ending:
        while True:
            ending = await self._take_up(self._handover)
            try:
                while ending is None:
                    await workflow.wait_condition(self._can_step)
                    await self._renew_if_due()
                    ending = await self._step()
            except Behind:
                await self._reload()
            else:
                return ending

    async def _take_up(self, handover: Handover) -> Ending | None:
        self._handover = replace(handover, start=[], calls=[], left=None)
        if not handover.ending:
            await self._renew_cancellation()
            self._calls.note(handover.left)
            self._carry_out(handover.calls)
            await self._calls.start_queued()
        await start_children(handover.start, self.engine.state.identity.tenant)
        return handover.ending

    async def _renew_cancellation(self) -> None:
        """Undos can outlast the execution that was asked to cancel, and only one that was asked can end as canceled."""
        state = self.engine.state
        if state.canceled and self.engine.plan.cleans_up and not self._inbox.is_canceled:
            await keep(protocol.CANCEL_AGAIN, CancelAgain(state.identity.id, state.identity.attempt), type(None))

    async def _reload(self) -> None:
        """Go on from the store's records. The calls in flight stay so, if the records have them too."""
        self._inbox.put_back(self._recorder.unconfirmed)
        # Of a task that has timed out and its repeat, only the repeat can end, and so take the run from the other.
        await end_task("going on from the records")
        self._inbox.was_reset = False
        self._load(await open_run(again=self.engine.state.identity))

    def _can_step(self) -> bool:
        inbox = self._inbox
        is_pressing = inbox.results or inbox.urgent_timers or inbox.by_hand or inbox.was_reset or self._must_cancel
        has_news = (inbox.has_mail or inbox.timers) and not self._must_rest
        has_work = self._calls.can_start_queued or self.engine.has_work(hold=self._must_hold)
        return bool(is_pressing or has_news or self._first_mail or has_work)

    @property
    def _must_cancel(self) -> bool:
        return self._inbox.is_canceled and not self.engine.state.canceled

    @property
    def _must_hold(self) -> bool:
        return bool(self.engine.state.calls) and self._budget.is_overdue

    @property
    def _must_rest(self) -> bool:
        return bool(self.engine.state.calls) and self._budget.is_full

    @property
    def _expects_mail(self) -> bool:
        """This task has had mail, or this execution has and waits for more."""
        is_fresh = self._task_of_last_mail == workflow.info().get_current_history_length()
        return is_fresh or bool(self._task_of_last_mail and self.engine.state.waits)

    async def _renew_if_due(self) -> None:
        """Timers and mail are found again by the next execution. Nothing else may be left behind."""
        inbox, state = self._inbox, self.engine.state

        def may_leave() -> bool:
            is_ending = inbox.is_canceled and not (state.canceled and self.engine.plan.cleans_up)
            return not (inbox.results or is_ending or inbox.was_reset or state.revived or self._first_mail)

        if not ((self._budget.is_spent if state.calls else self._budget.is_due) and may_leave()):
            return
        await self._recorder.catch_up()
        await self._offer_callbacks()
        if self._expects_mail:
            # Its signal would make Temporal repeat this task, and the store refuse the repeat.
            await end_task("continuing as new")
        if may_leave() and not inbox.by_hand:
            # No journal has the number that follows, so with calls given up the next execution goes by the records.
            step = -1 if state.calls else self._recorder.step
            mail = Mail(has_more=inbox.has_mail or bool(state.calls))
            self._let_values_go()
            workflow.continue_as_new(args=[None, replace(self._handover, step=step, mail=mail)])

    def _let_values_go(self) -> None:
        """The next execution may read them in on this worker, before this one has been collected."""
        self.engine = Engine(self.engine.plan, self.engine.state)
        self._recorder = Recorder(self.engine, self._recorder.step)

    async def _step(self) -> Ending | None:
        inbox, state = self._inbox, self.engine.state
        results = some_of(inbox.results)
        try:
            self._recorder.note(results)
            if inbox.was_reset or any(map(is_refusal, results)):
                raise Behind
            # Only its row says whether a `cancel` is forced, and whether an event came before a race's `delay` ended.
            plan = self.engine.plan
            inbox.has_mail |= bool((plan.cleans_up and self._must_cancel) or (plan.has_race and inbox.timers))
            mail = await self._mail()
            timers = await self._fired_timers(mail)
        except Behind:
            inbox.put_back(results)
            raise
        known = self._calls.in_flight | inbox.finished_calls() if (is_revived := state.revived) else set()
        messages = [*results, *mail.messages, *([_CANCEL] if self._must_cancel else []), *timers]
        step = self.engine.advance(workflow.time(), messages, hold=self._must_hold)
        step.journal.taken = mail.rows
        receipt, actions = await self._recorder.record(step, results)
        inbox.has_mail |= receipt.has_mail
        if not (ending := receipt.ending or step.journal.ending):
            leftovers = [CancelCall(id) for id in sorted(known.difference(state.calls.values()))] if is_revived else []
            self._carry_out(
                [*leftovers, *(each for each in actions if not (isinstance(each, Call) and each.id in known))]
            )
            await self._calls.start_queued()
        await start_children(receipt.start, state.identity.tenant)
        await self._calls.let_out(has_more_work=self.engine.has_work(hold=self._must_hold) or inbox.has_mail)
        self._budget.add(step.work, len(receipt.start))
        return ending

    async def _offer_callbacks(self) -> None:
        identity = self.engine.state.identity
        while bodies := some_of(self._inbox.by_hand):
            await keep(protocol.OFFER_CALLBACKS, OfferCallbacks(identity.id, identity.tenant, bodies), list[str])
            self._inbox.has_mail = True

    async def _mail(self) -> Mail:
        await self._offer_callbacks()
        mail, self._first_mail = self._first_mail, None
        if mail is None and self._inbox.has_mail and not self._must_rest:
            await self._recorder.catch_up()
            self._inbox.has_mail = False
            request = ReadInbox(self.engine.state.identity.id, self._recorder.step)
            if (mail := await keep(protocol.READ_INBOX, request, Mail | None)) is None:
                raise Behind
        if mail and mail.size:
            await self._budget.make_room(mail.size)
            self._task_of_last_mail = workflow.info().get_current_history_length()
        return mail or Mail()

    async def _fired_timers(self, mail: Mail) -> list[TimerFired]:
        """A wait times out only if the store has not promised it to an answer that is still in the inbox."""
        state, timers = self.engine.state, self._inbox.timers
        is_early = self.engine.plan.has_race and timers and mail.may_precede(timers[0].timer.due)
        fired = some_of(self._inbox.urgent_timers) + ([] if self._must_rest or is_early else some_of(timers))
        keys = {
            each.timer: node.key
            for each in fired
            if each.timer.purpose in ("expiry", "timeout") and state.timers.get(each.timer.name) == each.timer
            if (node := self.engine.node(each.timer.path)) and node.key in state.waits
        }
        if not keys:
            return fired
        request = ExpireWaits(state.identity.id, {key: timer.due for timer, key in keys.items()})
        expired = await keep(protocol.EXPIRE_WAITS, request, list[str])
        self._inbox.has_mail |= len(expired) < len(request.deadlines)
        return [each for each in fired if each.timer not in keys or keys[each.timer] in expired]

    def _carry_out(self, actions: Sequence[Action]) -> None:
        state = self.engine.state
        for action in actions:
            match action:
                case Call() if state.calls.get(action.path) == action.id:
                    self._calls.add(action, has_timers=bool(state.timers))
                case CancelCall():
                    self._calls.cancel(action.id)
                case Timer() if state.timers.get(action.name) == action:
                    self._timers.set(action)
                case CancelTimer():
                    self._timers.cancel(action.name)
