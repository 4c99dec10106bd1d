"""A recipe's `concurrency`: of the runs that share a key, only so many go at once, in the order they came."""

import time

from sqlalchemy import Connection, delete, func, insert, select, update

from stockpot.errors import ExpressionError, StockpotError
from stockpot.language.expressions import render
from stockpot.language.plan import Program
from stockpot.store import wakeups
from stockpot.store.sql import AnyRow, digest_of
from stockpot.store.tables import runs, slots
from stockpot.values import Json, as_text


def ask(db: Connection, run: AnyRow, program: Program, input: Json) -> bool:
    """Join the queue, if the run has not yet, and tell whether it may go."""
    if program.concurrency is None:
        return True
    own = select(slots.c.is_admitted).where(slots.c.run_id == run.id)
    if (is_admitted := db.scalar(own)) is not None:
        return bool(is_admitted)
    try:
        queue = digest_of([run.tenant, run.recipe, as_text(render(program.concurrency.key, {"input": input}))])
    except StockpotError as error:
        raise ExpressionError(f"concurrency.key: {error.message}") from None
    if _is_held_above(db, run, queue):
        return True
    row = {"run_id": run.id, "queue": queue, "size": program.concurrency.limit, "is_admitted": False}
    db.execute(insert(slots).values(**row, created_at=time.time()))
    _admit(db, queue)
    return bool(db.scalar(own))


def _is_held_above(db: Connection, run: AnyRow, queue: str) -> bool:
    """A run goes on its ancestor's slot, as each would otherwise wait for the other."""
    id = run.parent_id
    while id:
        if db.scalar(select(slots.c.queue).where(slots.c.run_id == id)) == queue:
            return True
        id = db.scalar(select(runs.c.parent_id).where(runs.c.id == id))
    return False


def leave(db: Connection, run_id: str) -> list[str]:
    """Gives the runs that may now go."""
    queue = db.scalar(delete(slots).where(slots.c.run_id == run_id).returning(slots.c.queue))
    return _admit(db, queue) if queue else []


def _admit(db: Connection, queue: str) -> list[str]:
    going = db.execute(select(func.count()).where(slots.c.queue == queue, slots.c.is_admitted)).scalar_one()
    waiting = (
        select(slots).where(slots.c.queue == queue, ~slots.c.is_admitted).order_by(slots.c.created_at, slots.c.run_id)
    )
    admitted: list[str] = []
    while (first := db.execute(waiting.limit(1)).first()) and going + len(admitted) < first.size:
        db.execute(update(slots).where(slots.c.run_id == first.run_id).values(is_admitted=True))
        if db.scalar(select(runs.c.execution).where(runs.c.id == first.run_id)):  # else its workflow will ask
            wakeups.ask(db, first.run_id, insist=True)
        admitted.append(first.run_id)
    return admitted
