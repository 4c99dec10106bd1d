"""Waits and their callbacks.

This is where a callback, its duplicates, a poll and the timeout meet, and exactly one of them wins: each has to take
the wait's row out of `open` before the workflow hears of it. An event wins by being in the inbox before the deadline.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from sqlalchemy import Connection, bindparam, delete, select, update

from stockpot.engine.messages import Answer, CallbackArrived, KeyedEventArrived
from stockpot.engine.progress import News, Verdict, as_callback, judge
from stockpot.engine.state import Until, Wait
from stockpot.engine.step import NodeRecord, OpenedWait
from stockpot.errors import Conflict
from stockpot.events import ENDED
from stockpot.store import inbox, progress, runs
from stockpot.store.prepared import Among, Prepared
from stockpot.store.sql import AnyRow, Page, digest_of, newest_first, upsert
from stockpot.store.tables import callbacks, waits
from stockpot.values import Json
from stockpot.values.durations import DAY

UNCLAIMED_LIFETIME = 7 * DAY
_SUMMARY = [column for column in waits.c if column.name != "answer"]
_UNCLOSED = waits.c.state.in_(["open", "answered"])
_CLOSE = update(waits).where(waits.c.run_id == bindparam("run")).values(state="closed")
_CLOSE_ALL, _CLOSE_SOME = Prepared(_CLOSE.where(_UNCLOSED)), Prepared(_CLOSE.where(waits.c.key.in_(bindparam("keys"))))
_OF_RUNS = Prepared(select(*_SUMMARY).where(waits.c.run_id.in_(bindparam("ids")), _UNCLOSED))


@dataclass(frozen=True)
class Offered:
    status: Literal["resumed", "buffered", "progress", "noop"]
    woken: list[str] = field(default_factory=list)


def offer(db: Connection, tenant: str, body: Json, *, run_id: str | None = None, key: str | None = None) -> Offered:
    """Take in a callback. It is for the wait `key`, else for a wait of `run_id`, else for any in the tenant."""
    task_id = body["task_id"]
    query = select(*_SUMMARY).where(waits.c.tenant == tenant, waits.c.task_id == task_id)
    if key or run_id:
        # A restored run shares the key of the wait that it was copied from, and so hears the same callback.
        query = query.where(waits.c.key == key if key else waits.c.run_id == run_id)
    found = list(db.execute(query.order_by(waits.c.created_at)))
    if waiting := [row for row in found if is_open(row)]:
        if len({row.key for row in waiting}) > 1:
            raise Conflict(
                f"{len(waiting)} nodes are waiting for a task `{task_id}`. "
                f"Post to the `callback_url` of the one you mean.",
                code="ambiguous_task",
            )
        for row in waiting:
            answer(db, row.run_id, CallbackArrived(row.key, body))
        _keep(db, tenant, waiting[0].key, body, None)
        return Offered("resumed", [row.run_id for row in waiting])
    if found:
        _keep(db, tenant, found[-1].key, body, None)  # a checkpoint of that wait may yet be restored
        return Offered("noop")
    if key and db.scalar(select(waits.c.key).where(waits.c.key == key).limit(1)):
        return Offered("noop")  # the task of an attempt whose reply never arrived
    target = key or (f"run:{run_id}" if run_id else "")
    is_new = _keep(db, tenant, target, body, time.time() + UNCLAIMED_LIFETIME)
    has_ended = run_id is not None and runs.get(db, tenant, run_id).status in ENDED
    return Offered("buffered" if is_new and not has_ended else "noop")


def until_of(db: Connection, key: str) -> Until | None:
    """How the news for a wait is tested, once that has begun."""
    return _until_in(db.execute(select(*_SUMMARY).where(waits.c.key == key)).all())


def _until_in(rows: Sequence[AnyRow]) -> Until | None:
    until: Until | None = max(rows, key=lambda row: (is_open(row), row.created_at)).wait.until if rows else None
    return until


def offer_news(db: Connection, run: AnyRow, key: str, news: News, verdict: Verdict | None) -> Offered:
    """Take in a callback for a node with `pending.done`. There is no `verdict` yet if it had no wait a moment ago."""
    rows = db.execute(select(*_SUMMARY).where(waits.c.key == key)).all()
    if not rows:
        is_new = progress.keep(db, run.tenant, key, news, time.time() + UNCLAIMED_LIFETIME)
        return Offered("buffered" if is_new and run.status not in ENDED else "noop")
    if (until := _until_in(rows)) is None:
        return Offered("noop")
    if (verdict := verdict or judge(until, news, "A callback")).is_done:
        return offer(db, run.tenant, as_callback(key, news), run_id=run.id, key=key)
    waiting = [row.run_id for row in rows if is_open(row)]
    for run_id in waiting:
        progress.tell(db, run_id, key, verdict)
    return Offered("progress" if waiting else "noop", waiting)


def latest_for(db: Connection, tenant: str, task_id: str, key: str | None) -> AnyRow | None:
    query = select(waits.c.run_id, waits.c.path).where(waits.c.tenant == tenant, waits.c.task_id == task_id)
    query = query.where(waits.c.key == key) if key else query
    return db.execute(query.order_by((waits.c.state == "open").desc(), waits.c.created_at.desc()).limit(1)).first()


def is_open(row: AnyRow) -> bool:
    return bool(row.state == "open" and (row.wait.expires_at is None or row.wait.expires_at > time.time()))


def _keep(db: Connection, tenant: str, target: str, body: Json, expires_at: float | None) -> bool:
    row = {"tenant": tenant, "task_id": body["task_id"], "target": target, "expires_at": expires_at, "body": body}
    stale = callbacks.c.expires_at < time.time()
    statement = (
        upsert(db, callbacks)
        .values(row)
        .on_conflict_do_update(index_elements=list(callbacks.primary_key), set_=row, where=stale)
    )
    return db.execute(statement.returning(callbacks.c.target)).first() is not None


def answer(db: Connection, run_id: str, news: CallbackArrived | KeyedEventArrived, *, wakes: bool = True) -> None:
    mark_answered(db, run_id, news.key, news)
    inbox.add(db, run_id, inbox.ANSWER, {"key": news.key}, wakes=wakes)


def topic_of(tenant: str, name: str | None, key: str | None) -> str:
    return digest_of([tenant, name, key])


def mark_answered(db: Connection, run_id: str, key: str, answer: Answer) -> None:
    its = (waits.c.run_id == run_id, waits.c.key == key)
    db.execute(update(waits).where(*its).values(state="answered", answer=answer))


def answer_to(db: Connection, run_id: str, key: str) -> Answer | None:
    answer: Answer | None = db.scalar(select(waits.c.answer).where(waits.c.run_id == run_id, waits.c.key == key))
    return answer


def answered(db: Connection, run_id: str) -> list[str]:
    """The keys of the waits whose answers the run has yet to take in."""
    return list(db.scalars(select(waits.c.key).where(waits.c.run_id == run_id, waits.c.state == "answered")))


def begin(db: Connection, run: AnyRow, opened: OpenedWait, now: float) -> bool:
    """Record a wait, and tell whether its answer is there already.

    It is when the callback beat the HTTP reply that announces its task, or came for an earlier attempt at the run.
    """
    key, task_id = opened.key, opened.wait.task_id
    row = {"tenant": run.tenant, "path": opened.path, "task_id": task_id, "state": "open", "wait": opened.wait}
    if opened.wait.event_key is not None:
        row["topic"] = topic_of(run.tenant, opened.wait.event, opened.wait.event_key)
    statement = upsert(db, waits).values(run_id=run.id, key=key, created_at=now, **row)
    statement = statement.on_conflict_do_update(index_elements=["run_id", "key"], set_=row)
    answer = db.scalar(statement.returning(waits.c.answer))
    if answer is None and task_id and (body := _claim(db, run, key, opened.wait, now)) is not None:
        answer = CallbackArrived(key, body)
    if answer:
        mark_answered(db, run.id, key, answer)
        inbox.add(db, run.id, inbox.ANSWER, {"key": key}, wakes=False)
    return answer is not None


def _early(db: Connection, run: AnyRow, key: str, task_id: str, now: float) -> list[AnyRow]:
    """The callbacks that were kept for a wait, the best aimed first."""
    targets = [key, f"run:{run.id}", ""]
    its = (callbacks.c.tenant == run.tenant, callbacks.c.task_id == task_id, callbacks.c.target.in_(targets))
    early = [row for row in db.execute(select(callbacks).where(*its)) if (row.expires_at or now) >= now]
    return sorted(early, key=lambda row: targets.index(row.target))


def _claim(db: Connection, run: AnyRow, key: str, wait: Wait, now: float) -> Json:
    if early := _early(db, run, key, wait.task_id or "", now):
        its = (callbacks.c.tenant == run.tenant, callbacks.c.task_id == wait.task_id)
        db.execute(delete(callbacks).where(*its, callbacks.c.target.in_([row.target for row in early])))
        body = early[0].body
    elif wait.until and (news := progress.claim(db, run, key, wait.until)):
        body = as_callback(key, news)
    else:
        return None
    _keep(db, run.tenant, key, body, None)
    return body


def was_answered(db: Connection, run: AnyRow, record: NodeRecord) -> bool:
    """Whether someone was told that their answer counts for this node, which the run's end has cut short."""
    if record.status not in ("canceled", "pending") or not record.key:
        return False
    its = (waits.c.run_id == run.id, waits.c.key == record.key)
    if (has_answer := db.scalar(select(waits.c.answer.is_not(None)).where(*its))) is not None:
        return bool(has_answer)
    if not (record.wait and record.wait.task_id):
        return False
    if _early(db, run, record.key, record.wait.task_id, time.time()):
        return True
    return bool(record.wait.until and progress.has_the_end(db, run.tenant, record.key, record.wait.until))


def expire(db: Connection, run_id: str, deadlines: dict[str, float]) -> list[str]:
    """Let the timeouts win, unless an answer or an event has. Gives the keys of those that do."""
    its = (waits.c.run_id == run_id, waits.c.key.in_(deadlines))
    unanswered = db.execute(select(waits.c.key, waits.c.wait).where(*its, waits.c.answer.is_(None))).all()
    events = inbox.first_events(db, run_id) if any(row.wait.kind == "event" for row in unanswered) else {}
    came = {row.key: events.get(row.wait.event, math.inf) for row in unanswered if row.wait.event_key is None}
    expired = [row.key for row in unanswered if came.get(row.key, math.inf) >= deadlines[row.key]]
    close(db, run_id, expired)
    return expired


def close(db: Connection, run_id: str, keys: list[str] | None = None) -> None:
    if keys is None:
        _CLOSE_ALL.run(db, run=run_id)
    else:
        _CLOSE_SOME.run(db, run=run_id, keys=Among(keys))


def of_runs(db: Connection, run_ids: list[str]) -> list[AnyRow]:
    return sorted(_OF_RUNS.all(db, ids=Among(run_ids)), key=lambda row: (row.created_at, len(row.path), row.path))


def search(db: Connection, tenant: str, cursor: str | None, limit: int) -> Page[AnyRow]:
    query = select(*_SUMMARY).where(waits.c.tenant == tenant, waits.c.state == "open")
    return newest_first(db, query, waits, cursor, limit, "key")


def drop_unclaimed(db: Connection, now: float) -> int:
    return db.execute(delete(callbacks).where(callbacks.c.expires_at < now)).rowcount
