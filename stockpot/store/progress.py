"""The callbacks of a node with `pending.done` that do not end its wait, or that cannot be tested yet.

One that beats the first reply is kept as it is, since `done` may read that reply. The wait tests them as it begins.
"""

import time
from collections.abc import Iterator
from dataclasses import asdict

from sqlalchemy import ColumnElement, Connection, delete, func, select

from stockpot.engine.progress import News, Verdict, judge
from stockpot.engine.state import LogLine, Until
from stockpot.errors import TooFrequent
from stockpot.language.expressions import Budget
from stockpot.store import inbox
from stockpot.store.sql import AnyRow, digest_of, upsert
from stockpot.store.tables import callbacks, commands

MOST_KEPT = 1_000
_MOST_UNREAD = 5_000
_UNTESTED = "untested:"


def keep(db: Connection, tenant: str, key: str, news: News, expires_at: float) -> bool:
    """Tells whether it is new."""
    if (db.scalar(select(func.count()).where(*_kept_for(tenant, key))) or 0) >= MOST_KEPT:
        raise TooFrequent(f"{MOST_KEPT:,} callbacks have come before the node's first reply.", retry_after=5)
    row = {"tenant": tenant, "task_id": key, "target": _UNTESTED + digest_of(news), "expires_at": expires_at}
    statement = upsert(db, callbacks).values(**row, body=news).on_conflict_do_nothing()
    return db.execute(statement.returning(callbacks.c.target)).first() is not None


def claim(db: Connection, run: AnyRow, key: str, until: Until) -> News | None:
    """The first of those kept for which `done` holds. The ones before it go to the node's log."""
    end = None
    for news, verdict in _tested(db, run.tenant, key, until):
        if verdict.is_done:
            end = news
            break
        tell(db, run.id, key, verdict, wakes=False)
    db.execute(delete(callbacks).where(*_kept_for(run.tenant, key)))
    return end


def has_the_end(db: Connection, tenant: str, key: str, until: Until) -> bool:
    return any(verdict.is_done for _, verdict in _tested(db, tenant, key, until))


def _tested(db: Connection, tenant: str, key: str, until: Until) -> Iterator[tuple[News, Verdict]]:
    """One at a time, as each may be large, and on one budget, as other writers wait meanwhile."""
    its, budget = _kept_for(tenant, key), Budget()
    for target in db.scalars(select(callbacks.c.target).where(*its).order_by(callbacks.c.expires_at)).all():
        news = db.execute(select(callbacks.c.body).where(*its, callbacks.c.target == target)).scalar_one()
        yield news, judge(until, news, "A callback", budget)


def _kept_for(tenant: str, key: str) -> tuple[ColumnElement[bool], ...]:
    return callbacks.c.tenant == tenant, callbacks.c.task_id == key, callbacks.c.target.startswith(_UNTESTED)


def tell(db: Connection, run_id: str, key: str, verdict: Verdict, *, wakes: bool = True) -> None:
    """A run that has fallen far behind goes without the line."""
    unread = select(func.count()).where(commands.c.run_id == run_id, inbox.UNREAD)
    if (db.scalar(unread) or 0) < _MOST_UNREAD:
        line = LogLine(time.time(), verdict.level, verdict.message)
        inbox.add(db, run_id, inbox.PROGRESS, {"key": key, "line": asdict(line)}, wakes=wakes)
