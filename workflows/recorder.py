"""Gets each step's journal to the store, in order, by the cheapest way that it can take.

A plain step that leads to one call sends its journal along with that call, and the activity records it before it does
anything else. Any other journal is recorded by a local activity before the step's actions are carried out.
"""

from collections.abc import Sequence
from dataclasses import replace

from temporalio import workflow

from stockpot import protocol
from stockpot.engine.engine import Engine
from stockpot.engine.happenings import CallFinished, Happening
from stockpot.engine.step import Action, Call, Journal, Step
from stockpot.events import RunStatus
from stockpot.protocol import Receipt
from stockpot.values import size_of
from workflows.bookkeeping import keep
from workflows.status import details

_LARGEST_CARRIED = 16 * 1024  # an activity's argument stays in history, and a local activity's does not


class Recorder:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._status: RunStatus = engine.status
        self._carrier: Call | None = None

    async def record(self, step: Step, happenings: Sequence[Happening]) -> tuple[Receipt, list[Action]]:
        """Gives the store's answer, and the actions to carry out."""
        journal = step.journal
        # With work left it is recorded even if empty, as that is what hands the thread back between slices.
        has_news = journal.events or journal.nodes or journal.commands or journal.canceled_children
        is_due = bool(has_news or journal.status != self._status or self._engine.has_work())
        if (receipt := await self._catch_up(happenings, is_due)).ending or not is_due:
            return receipt, step.actions
        if carrier := self._carrier_for(step):
            self._status, self._carrier = journal.status, replace(carrier, journal=journal)
            return Receipt(), [self._carrier if action is carrier else action for action in step.actions]
        self._status = journal.status
        workflow.set_current_details(details(self._engine))
        return await keep(protocol.RECORD, journal, Receipt), step.actions

    async def _catch_up(self, happenings: Sequence[Happening], is_due: bool) -> Receipt:
        """A journal that a call has not confirmed is recorded before any later one. Twice does no harm."""
        carrier = self._carrier
        if carrier is None:
            return Receipt()
        outcomes = [
            each.outcome for each in happenings if isinstance(each, CallFinished) and each.call_id == carrier.id
        ]
        if not (outcomes or is_due):
            return Receipt()
        self._carrier = None
        return (
            Receipt() if outcomes and outcomes[0].is_recorded else await keep(protocol.RECORD, carrier.journal, Receipt)
        )

    def _carrier_for(self, step: Step) -> Call | None:
        calls = [action for action in step.actions if isinstance(action, Call)]
        if len(calls) != 1 or list(self._engine.state.calls.values()) != [calls[0].id] or self._engine.has_work():
            return None
        is_prompt = not (calls[0].queue or calls[0].poll or calls[0].batch)
        is_plain = self._status != "paused" and _is_plain(step.journal)
        return calls[0] if is_prompt and is_plain and size_of(step.journal) <= _LARGEST_CARRIED else None


def _is_plain(journal: Journal) -> bool:
    """Whether nothing waits for the store's answer to it, and nobody for its effect."""
    waits = journal.opened_waits or journal.closed_waits or journal.mailbox is not None
    others = journal.launches or journal.canceled_children or journal.commands or journal.checkpoint
    return bool(journal.events) and not (waits or others or journal.ending)
