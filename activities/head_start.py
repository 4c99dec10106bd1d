"""Takes a new run's first steps inside the activity that opens it, for as long as they need nothing of Temporal.

Each trip between a workflow and a local activity costs more than a step, its record and a small call together.
"""

import asyncio
import time
from dataclasses import replace

from activities.bookkeeping import record
from activities.calling import Calling
from stockpot.engine.engine import Engine
from stockpot.engine.messages import CallFinished, Message
from stockpot.engine.step import Call
from stockpot.values import Json
from stockpot.values.measuring import is_large
from stockpot.wire.handovers import places_in
from stockpot.wire.protocol import Handover, Mail

SECONDS = 1.0
"""After which it begins no further call."""


def can_have_one(handover: Handover) -> bool:
    """Large values would be written twice: into the handover, and for their call."""
    is_new = not (handover.ending or handover.is_queued or handover.state.revived or handover.mail.size)
    return is_new and not is_large([value for value, _ in places_in(handover.state)])


async def head_start(handover: Handover, now: float, calling: Calling) -> Handover:
    """`now` is the workflow's time, which is not always this machine's."""
    engine, kept, began = Engine(handover.plan, handover.state), calling.services.kept_calls, time.monotonic()
    results: list[Message] = []
    memo: list[Json] = []
    while True:
        step = await calling.step(engine.advance, now + time.monotonic() - began, results)
        step.journal.step, step.journal.memo = handover.step + 1, memo
        receipt = await record(calling.services, step.journal)
        if receipt.is_refused:  # no journal has this number, so the workflow goes by the records
            return replace(handover, step=-1, mail=Mail(has_more=True), calls=[])
        calls = [
            each for each in step.actions if isinstance(each, Call) and engine.state.calls.get(each.path) == each.id
        ]
        news = Mail(has_more=receipt.has_mail)
        handover = replace(handover, step=step.journal.step, calls=calls, start=receipt.start, mail=news)
        if ending := receipt.ending or step.journal.ending:
            for _, put in places_in(handover.state):  # of its state, only the statuses are still asked for
                put(None)
            return replace(handover, ending=ending)
        if not _needs_only_one_local_call(handover, engine, calling) or time.monotonic() - began > SECONDS:
            return handover
        kept.keep(calls[0], asyncio.create_task(calling.make(calls[0])))
        outcome = await kept.join_briefly(calls[0])
        if outcome.left:
            return replace(handover, calls=[replace(calls[0], local=False, is_repeat=True)], left=outcome.left)
        results = [CallFinished(calls[0].path, calls[0].id, outcome)]


def _needs_only_one_local_call(handover: Handover, engine: Engine, calling: Calling) -> bool:
    if engine.state.timers or engine.has_work() or handover.start or handover.mail.has_more:
        return False
    return len(handover.calls) == 1 and handover.calls[0].local and handover.calls[0].component in calling.works
