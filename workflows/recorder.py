"""Gets each step's journal to the store, in order, by the cheapest way that it can take.

A plain step that leads to one call sends its journal along with that call, and the activity records it before it does
anything else. Any other journal is recorded by a local activity before the step's actions are carried out.
"""

from collections.abc import Sequence
from dataclasses import replace

from temporalio import workflow

from stockpot.engine.engine import Engine
from stockpot.engine.messages import CallFinished, Message
from stockpot.engine.step import Action, Call, Journal, Step
from stockpot.events import RunStatus
from stockpot.values import Json, size_of
from stockpot.values.measuring import is_large
from stockpot.wire import protocol
from stockpot.wire.protocol import Receipt
from workflows.bookkeeping import Behind, keep
from workflows.status import details

_LARGEST_CARRIED = 16 * 1024  # an activity's argument stays in history, and a local activity's does not


class Recorder:
    def __init__(self, engine: Engine, step: int) -> None:
        self._engine, self.step = engine, step
        self._status: RunStatus | None = None if engine.state.revived else engine.status
        self._carrier: Call | None = None
        self._memo: list[Json] = []
        self.unconfirmed: list[Message] = []
        """The results that went into steps which the store may not have."""

    async def record(self, step: Step, results: Sequence[Message]) -> tuple[Receipt, list[Action]]:
        """Gives the store's answer, and the actions to carry out."""
        journal = step.journal
        # With work left it is recorded even if empty, as that is what hands the thread back between slices.
        has_news = journal.events or journal.nodes or journal.commands or journal.taken or journal.canceled_children
        is_due = bool(has_news or journal.standing or journal.status != self._status or self._engine.has_work())
        if not is_due:
            return Receipt(), step.actions
        self.unconfirmed += results
        await self.catch_up()
        self.step = journal.step = self.step + 1
        carrier, self._status, self.unconfirmed = self._carrier_for(step), journal.status, list(results)
        if carrier:
            self._carrier = replace(carrier, journal=journal)
            return Receipt(), [self._carrier if action is carrier else action for action in step.actions]
        workflow.set_current_details(details(self._engine))
        journal.memo = self._memo
        receipt: Receipt = await keep(protocol.RECORD, journal, Receipt)
        if receipt.is_refused:
            raise Behind
        self.unconfirmed = []
        return receipt, step.actions

    def note(self, results: Sequence[Message]) -> None:
        """A call that was made has recorded the journal that it carried."""
        for each in results:
            if (
                isinstance(each, CallFinished)
                and self._carrier
                and each.call_id == self._carrier.id
                and each.outcome.is_recorded
            ):
                self._carrier, self.unconfirmed = None, []

    async def catch_up(self) -> None:
        """A journal that a call has not confirmed is recorded before anything else is asked. Twice does no harm."""
        if carrier := self._carrier:
            receipt: Receipt = await keep(protocol.RECORD, carrier.journal, Receipt)
            if receipt.is_refused or receipt.ending:
                raise Behind
            self._carrier = None

    def _carrier_for(self, step: Step) -> Call | None:
        calls = [action for action in step.actions if isinstance(action, Call)]
        if len(calls) != 1 or list(self._engine.state.calls.values()) != [calls[0].id] or self._engine.has_work():
            return None
        is_prompt = not (calls[0].queue or calls[0].poll or calls[0].batch)
        is_plain = self._status not in (None, "paused") and _is_plain(step.journal)
        return calls[0] if is_prompt and is_plain and _is_small(step.journal) else None


def _is_plain(journal: Journal) -> bool:
    """Whether nothing waits for the store's answer to it, and nobody for its effect."""
    waits = journal.opened_waits or journal.closed_waits or journal.emitted or journal.mailbox is not None
    others = journal.launches or journal.canceled_children or journal.commands or journal.taken or journal.checkpoint
    return bool(journal.events) and not (waits or others or journal.reply or journal.ending)


def _is_small(journal: Journal) -> bool:
    values = [record.output for record in journal.nodes] + [given.data for given in journal.given.values()]
    return not is_large(values) and size_of(journal) <= _LARGEST_CARRIED
