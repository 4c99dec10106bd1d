"""Removes what has expired or was cleared. It already reads as absent, so this only frees room."""

import time

from sqlalchemy import Connection, delete, exists, func, select, tuple_, update

from stockpot.store.database import Store
from stockpot.store.memory import items
from stockpot.store.tables import seen, state

_ROWS_A_SLICE = 2_000


async def tidy_state(store: Store) -> None:
    """Reads search, so that writes are short."""
    now = time.time()
    while await store.write(_remove_values, now) == _ROWS_A_SLICE:
        pass
    memory = 0
    while memory := await store.read(_next_untidy, memory, now):
        while await store.write(_remove_items, memory, now) == _ROWS_A_SLICE:
            pass


def _remove_values(db: Connection, now: float) -> int:
    expired = select(*state.primary_key).where(state.c.expires_at <= now).limit(_ROWS_A_SLICE)
    return db.execute(delete(state).where(tuple_(*state.primary_key).in_(expired))).rowcount


def _next_untidy(db: Connection, memory: int, now: float) -> int:
    while memory := db.scalar(select(func.min(seen.c.memory)).where(seen.c.memory > memory)) or 0:
        has_expired = exists().where(seen.c.memory == memory, seen.c.expires_at <= now)
        if db.scalar(select(has_expired | ~exists().where(state.c.memory == memory))):
            break
    return memory


def _remove_items(db: Connection, memory: int, now: float) -> int:
    its_entry = state.c.memory == memory
    is_cleared = not db.scalar(select(exists().where(its_entry)))
    removed = items.forget(db, memory, _ROWS_A_SLICE, expired_by=None if is_cleared else now)
    db.execute(update(state).where(its_entry).values(size=state.c.size - removed))
    db.execute(delete(state).where(its_entry, state.c.size == 0))
    return removed
