"""A recipe's `concurrency`: of the runs that share a key, only so many go at once, in the order they came.

Every such run has a row. One that waits for a descendant in its own queue lends it its place, and does not count
meanwhile. Who waits for whom is read from the runs each time, so a loan ends with the waiting, however that ends.
"""

import time
from collections import defaultdict

from sqlalchemy import Connection, bindparam, delete, func, insert, select, update

from stockpot.errors import ExpressionError, StockpotError
from stockpot.events import ENDED
from stockpot.language.expressions import render
from stockpot.language.plan import Program
from stockpot.store import heard, wakeups
from stockpot.store.prepared import Prepared
from stockpot.store.sql import AnyRow, digest_of, in_batches
from stockpot.store.tables import runs, slots
from stockpot.values import Json, as_text

_LEAVE = Prepared(delete(slots).where(slots.c.run_id == bindparam("run")).returning(slots.c.queue))
_PARENTS = runs.alias("parents")
_LIVE_CHILDREN = (
    select(runs.c.id, runs.c.parent_id, runs.c.parent_attempt, runs.c.attempt, runs.c.link)
    .add_columns(slots.c.queue, slots.c.is_admitted)
    .join(_PARENTS, (_PARENTS.c.id == runs.c.parent_id) & (_PARENTS.c.attempt == runs.c.parent_attempt))
    .outerjoin(slots, slots.c.run_id == runs.c.id)
    .where(runs.c.status.not_in(ENDED))
    .order_by(slots.c.created_at, runs.c.id)
)


def ask(db: Connection, run: AnyRow, program: Program, input: Json) -> bool:
    """Join the queue, if the run has not yet, and tell whether it may go."""
    if program.concurrency is None:
        return True
    own = select(slots.c.is_admitted).where(slots.c.run_id == run.id)
    if (is_admitted := db.scalar(own)) is not None:
        return bool(is_admitted)
    try:
        key = as_text(render(program.concurrency.key, {"input": input}))
    except StockpotError as error:
        raise ExpressionError(f"concurrency.key: {error.message}") from None
    queue = digest_of([run.tenant, run.recipe, key, *(["inline"] if program.version is None else [])])
    row = {"run_id": run.id, "queue": queue, "size": program.concurrency.limit, "is_admitted": False}
    db.execute(insert(slots).values(**row, created_at=time.time()))
    _admit(db, queue)
    return bool(db.scalar(own))


def leave(db: Connection, run_id: str) -> list[str]:
    """Gives the runs that may now go."""
    queue = _LEAVE.scalar(db, run=run_id)
    return _admit(db, queue) if queue else []


def reconsider(db: Connection, run_id: str) -> None:
    """A parent has begun to wait for this run, which was there already and may be queued behind it."""
    queues = {db.scalar(select(slots.c.queue).where(slots.c.run_id == run_id))}
    for queue in filter(None, queues | {row.queue for row in _awaited(db, [run_id])[run_id]}):
        _admit(db, queue)


def _admit(db: Connection, queue: str) -> list[str]:
    admitted: list[str] = []
    while id := _next(db, queue):
        db.execute(update(slots).where(slots.c.run_id == id).values(is_admitted=True))
        if db.scalar(select(runs.c.execution).where(runs.c.id == id)):  # else its workflow will ask
            wakeups.ask(db, id, insist=True)
        admitted.append(id)
    return admitted


def _next(db: Connection, queue: str) -> str | None:
    waiting = select(slots).where(slots.c.queue == queue, ~slots.c.is_admitted)
    if (first := db.execute(waiting.order_by(slots.c.created_at, slots.c.run_id).limit(1)).first()) is None:
        return None
    if _count_admitted(db, queue) < first.size:
        return str(first.run_id)
    holders = _holders(db, queue)
    if borrower := next((row for needed in holders for row in needed if row.queue == queue), None):
        return str(borrower.id)
    return first.run_id if len(holders) < first.size else _in_deadlock(db, holders, {queue})


def _count_admitted(db: Connection, queue: str) -> int:
    return db.execute(select(func.count()).where(slots.c.queue == queue, slots.c.is_admitted)).scalar_one()


def _holders(db: Connection, queue: str) -> list[list[AnyRow]]:
    """For each run that has a place and has not lent it, the queued runs that it waits for."""
    a_child = select(runs.c.id).where(runs.c.parent_id == slots.c.run_id).limit(1).scalar_subquery()
    with_children = select(slots.c.run_id).where(slots.c.queue == queue, slots.c.is_admitted, a_child.is_not(None))
    parents = list(db.scalars(with_children))
    childless: list[list[AnyRow]] = [[]] * (_count_admitted(db, queue) - len(parents))
    return childless + [
        [row for row in below if not row.is_admitted]
        for below in _awaited(db, parents).values()
        if not any(row.is_admitted and row.queue == queue for row in below)
    ]


def _in_deadlock(db: Connection, holders: list[list[AnyRow]], behind: set[str]) -> str | None:
    """A run to let in, if every holder waits, perhaps through further queues, for one of the queues `behind` it."""
    found = None
    for needed in holders:
        firsts = {row.queue: row.id for row in reversed(needed)}
        ways_out = (
            id if queue in behind else _in_deadlock(db, _holders(db, queue), behind | {queue})
            for queue, id in firsts.items()
        )
        if (found := next(filter(None, ways_out), None)) is None:
            break
    return found


def _awaited(db: Connection, ids: list[str]) -> dict[str, list[AnyRow]]:
    """Of the descendants without which each run cannot end, those that are in a queue."""
    children: dict[str, list[AnyRow]] = defaultdict(list)
    level, seen = ids, set(ids)
    while level:
        queries = (_LIVE_CHILDREN.where(runs.c.parent_id.in_(batch)) for batch in in_batches(level))
        rows = [row for query in queries for row in db.execute(query).all() if row.link.wait]
        # One that a user has retried may have ended already, as far as its parent knows.
        retried = heard.ends_taken_in(db, [row for row in rows if row.attempt > 1])
        for row in rows:
            if row.id not in retried:
                children[row.parent_id].append(row)
        level = [row.id for row in rows if row.id not in seen]
        seen.update(level)

    def below(id: str) -> list[AnyRow]:
        return [each for row in children[id] for each in (row, *below(row.id)) if each.queue]

    return {id: below(id) for id in ids}
