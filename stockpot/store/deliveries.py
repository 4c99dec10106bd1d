"""Outgoing webhooks, kept so that a failed one can be seen and sent again."""

import time

from sqlalchemy import Connection, insert, select, update

from stockpot.engine.state import Ending, Failure
from stockpot.errors import Conflict, NotFound
from stockpot.store.sql import AnyRow, Page, new_id, newest_first
from stockpot.store.tables import deliveries
from stockpot.values import Json, dumps

_SUMMARY = [column for column in deliveries.c if column.name != "body"]


def as_sent(error: Failure) -> Json:
    return {"nodeId" if key == "node" else key: value for key, value in error.as_data().items()}


def add_ending(db: Connection, run: AnyRow, ending: Ending) -> None:
    error = ending.error and as_sent(ending.error)
    body = {"runId": run.id, "status": ending.status, "output": ending.output, "error": error}
    now = time.time()
    row = {"id": new_id(), "tenant": run.tenant, "run_id": run.id, "url": run.final_callback_url, "body": dumps(body)}
    fresh = {"state": "pending", "round": 1, "started": False, "attempts": 0, "created_at": now, "updated_at": now}
    db.execute(insert(deliveries).values(**row, **fresh))


def get(db: Connection, tenant: str | None, id: str) -> AnyRow:
    row = db.execute(select(deliveries).where(deliveries.c.id == id)).first()
    if row is None or tenant not in (None, row.tenant):
        raise NotFound(f"There is no delivery `{id}`.", code="delivery_not_found")
    return row


def search(db: Connection, /, tenant: str, cursor: str | None, limit: int, **filters: str | None) -> Page[AnyRow]:
    wanted = [deliveries.c[name] == wish for name, wish in filters.items() if wish is not None]
    return newest_first(db, select(*_SUMMARY).where(deliveries.c.tenant == tenant, *wanted), deliveries, cursor, limit)


def _change(db: Connection, id: str, *conditions: Json, **columns: Json) -> None:
    db.execute(update(deliveries).where(deliveries.c.id == id, *conditions).values(updated_at=time.time(), **columns))


def unstarted(db: Connection) -> list[AnyRow]:
    return list(db.execute(select(*_SUMMARY).where(deliveries.c.started == False).limit(100)))  # noqa: E712


def mark_started(db: Connection, id: str, round: int) -> None:
    _change(db, id, deliveries.c.round == round, started=True)


def note_attempt(db: Connection, id: str, round: int, error: str | None, *, last: bool) -> str:
    """Gives the state. A worker that was held up may bring a failure long after other attempts have settled it."""
    _change(db, id, attempts=deliveries.c.attempts + 1)
    if error is None:
        _change(db, id, state="delivered", last_error=None)
    else:
        is_unsettled = (deliveries.c.state == "pending", deliveries.c.round == round)
        _change(db, id, *is_unsettled, state="failed" if last else "pending", last_error=error)
    return str(get(db, None, id).state)


def send_again(db: Connection, tenant: str, id: str) -> AnyRow:
    if get(db, tenant, id).state == "pending":
        raise Conflict("The delivery is still being tried.", code="delivery_pending")
    _change(db, id, state="pending", round=deliveries.c.round + 1, started=False)
    return get(db, tenant, id)
