"""A conversation with a model: its past, from the records of its parts, and its `memory`."""

from dataclasses import replace

from sqlalchemy import Connection

from stockpot.conversations.memory import Exchange, Memory, exchange_id, exchanges_in, with_exchange
from stockpot.conversations.messages import Message
from stockpot.conversations.past import Past, owner_of, past_of
from stockpot.engine.state import derive_key
from stockpot.engine.step import Call
from stockpot.memory.changes import Change
from stockpot.store import calls, nodes, runs
from stockpot.store.memory import receipts, values
from stockpot.values import Json


def before(db: Connection, call: Call) -> Past:
    plan, (owner, _) = runs.plan_of(db, runs.get(db, None, call.run_id)), owner_of(call.path)
    _, given = nodes.get(db, call.run_id, owner, plan.program.graph)
    parts = nodes.records_under(db, call.run_id, [f"{owner}["])
    return past_of(plan, call.path, given.settings if given else {}, parts.values())


def exchanges(db: Connection, call: Call, memory: Memory, now: float) -> list[Exchange]:
    return exchanges_in(values.get(db, call.tenant, call.recipe, memory.state_key, now), memory)


def remember(db: Connection, call: Call, memory: Memory, messages: list[Message], reply: Json, now: float) -> Json:
    """Gives the reply whose answer is remembered.

    A worker that was taken for lost can answer beside its repeat. The run may take either, so both give the first's.
    """
    if not calls.is_wanted(db, call):  # an attempt that was given up on must not replace the answer that the run took
        return reply

    def add() -> Json:
        _add_exchange(db, call, memory, messages, now)
        return reply

    return receipts.once(db, replace(call, key=derive_key(call.run_id, call.key, call.attempt, call.began)), add)


def _add_exchange(db: Connection, call: Call, memory: Memory, messages: list[Message], now: float) -> None:
    earlier = exchanges(db, call, memory, now)
    at = max([now, *(each["at"] + 1e-3 for each in earlier[-1:])])  # in order, whatever the workers' clocks say
    new: Exchange = {"id": exchange_id(call.run_id, call.path), "at": at, "messages": messages}
    change = Change(memory.state_key, "set", with_exchange(earlier, new, memory.size), ttl=memory.ttl)
    values.apply(db, call.tenant, call.recipe, change, now)
