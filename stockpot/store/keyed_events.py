"""Events that are sent to a name and a key, and not to a run.

One goes to every open wait of its topic, as that wait's answer. With none it is kept for the first that opens, and it
is kept again if all that it went to end without having taken it.
"""

import time
from dataclasses import dataclass

from sqlalchemy import Connection, delete, insert, select, update

from stockpot.engine.messages import KeyedEventArrived
from stockpot.engine.step import KeyedEvent, OpenedWait
from stockpot.events import KEYED_EVENT_LIFETIME
from stockpot.store import waits
from stockpot.store.sql import AnyRow, Idempotency, idempotency_columns, in_batches
from stockpot.store.tables import keyed_events as events
from stockpot.store.tables import waits as wait_rows

_A_SLICE = 1_000


@dataclass(frozen=True)
class Sent:
    id: str
    run_ids: list[str]
    """Those that were waiting for it."""


def send(db: Connection, tenant: str, event: KeyedEvent, idempotency: Idempotency | None = None) -> Sent:
    """A repeat gives the id of the first."""
    if idempotency:
        same = (events.c.tenant == tenant, events.c.idempotency_key == idempotency.key)
        if first := db.execute(select(events.c.id, events.c.request_digest).where(*same)).first():
            idempotency.check(first)
            return Sent(first.id, [])
    topic, now = waits.topic_of(tenant, event.name, event.key), time.time()
    waiting = _waiting(db, topic)
    row = {"id": event.id, "tenant": tenant, "topic": topic, "payload": event.payload, "created_at": now}
    db.execute(insert(events).values(**row, holders=len(waiting), **idempotency_columns(idempotency)))
    for wait in waiting:
        waits.answer(db, wait.run_id, KeyedEventArrived(wait.key, event.id, event.payload, now))
    return Sent(event.id, list(dict.fromkeys(wait.run_id for wait in waiting)))


def _waiting(db: Connection, topic: str) -> list[AnyRow]:
    found = select(wait_rows).where(wait_rows.c.topic == topic)
    rows = db.execute(found.where(wait_rows.c.state == "open").order_by(wait_rows.c.created_at, wait_rows.c.path))
    return [row for row in rows if waits.is_open(row)]


def claim(db: Connection, run: AnyRow, opened: OpenedWait) -> bool:
    """For a wait that has just been recorded. Tells whether an event was there for it."""
    answer = waits.answer_to(db, run.id, opened.key)  # from an earlier attempt at the run
    if not isinstance(answer, KeyedEventArrived):
        topic = waits.topic_of(run.tenant, opened.wait.event, opened.wait.event_key)
        if (kept := _oldest_kept(db, topic)) is None:
            return False
        answer = KeyedEventArrived(opened.key, kept.id, kept.payload, kept.created_at)
        waits.answer(db, run.id, answer, wakes=False)
    _count(db, answer.event_id, +1)
    return True


def _oldest_kept(db: Connection, topic: str) -> AnyRow | None:
    is_kept = (events.c.topic == topic, events.c.holders == 0, events.c.created_at > time.time() - KEYED_EVENT_LIFETIME)
    return db.execute(select(events).where(*is_kept).order_by(events.c.created_at).limit(1)).first()


def _count(db: Connection, id: str, change: int) -> None:
    db.execute(update(events).where(events.c.id == id).values(holders=events.c.holders + change))


def held_by(db: Connection, run_id: str) -> list[str]:
    """The keys of the run's waits whose events it has yet to take in."""
    its = (wait_rows.c.run_id == run_id, wait_rows.c.state == "answered", wait_rows.c.topic.is_not(None))
    return list(db.scalars(select(wait_rows.c.key).where(*its)))


def give_back(db: Connection, run_id: str, keys: list[str]) -> list[str]:
    """These waits have closed without taking an event. Gives the runs that now have something in their inbox."""
    woken = []
    for some in in_batches(keys):
        its = (wait_rows.c.run_id == run_id, wait_rows.c.key.in_(some), wait_rows.c.answer.is_not(None))
        for closed in db.execute(select(wait_rows.c.topic, wait_rows.c.answer).where(*its)).all():
            _count(db, closed.answer.event_id, -1)
            if (kept := _oldest_kept(db, closed.topic)) and (waiting := _waiting(db, closed.topic)):
                first = waiting[0]
                waits.answer(db, first.run_id, KeyedEventArrived(first.key, kept.id, kept.payload, kept.created_at))
                _count(db, kept.id, +1)
                woken.append(first.run_id)
    return woken


def drop_old(db: Connection, now: float) -> bool:
    """Some of those whose time is up. Tells whether there may be more."""
    old = select(events.c.id).where(events.c.created_at < now - KEYED_EVENT_LIFETIME).limit(_A_SLICE)
    return db.execute(delete(events).where(events.c.id.in_(old))).rowcount == _A_SLICE
