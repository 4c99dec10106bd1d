"""`dedupe`: the items that have been taken. Each key has a numbered memory, whose entry keeps the count."""

from sqlalchemy import Connection, bindparam, delete, func, select

from stockpot.engine.step import Call
from stockpot.errors import LimitExceeded
from stockpot.memory.takings import Taker, Taking, is_called, taker_of
from stockpot.store import runs
from stockpot.store.bulk import BulkInsert
from stockpot.store.memory import entries, levels, receipts
from stockpot.store.memory.entries import Address
from stockpot.store.prepared import Among, Prepared
from stockpot.store.sql import AnyRow, in_batches
from stockpot.store.tables import seen, state
from stockpot.values import preview

ITEMS = 10_000_000

_FIND = Prepared(
    select(seen.c.level, seen.c.mark, seen.c.taker, seen.c.expires_at).where(
        seen.c.memory == bindparam("memory"), levels.EITHER, seen.c.mark.in_(bindparam("marks", expanding=True))
    )
)
_PUT = BulkInsert(
    seen, "ON CONFLICT (memory, level, mark) DO UPDATE SET taker = excluded.taker, expires_at = excluded.expires_at"
)


def taker_in_store(db: Connection, call: Call) -> Taker:
    """A restored copy stands for its original."""
    run, links = runs.get(db, None, call.run_id), []
    plan = runs.plan_of(db, run)
    while is_called(run.link):
        # A child that was restored by itself has its original's parent.
        child = run if run.parent_id else runs.find(db, run.original_id)
        if not (child and child.parent_id):
            break
        links.append(run.link)
        run = runs.get(db, None, child.parent_id)
    return taker_of(call, plan, run.original_id or run.id, links)


def take_once(db: Connection, call: Call, taker: Taker, taking: Taking, now: float) -> list[str]:
    taken: list[str] = receipts.once(db, call, lambda: take(db, call.tenant, call.recipe, taker, taking, now))
    return taken


def take(db: Connection, tenant: str, recipe: str, taker: Taker, taking: Taking, now: float) -> list[str]:
    """Gives the marks that nobody had taken, and those that this taker had."""
    if not taking.marks:
        return []
    address = Address(tenant, recipe, taking.key or taker.node, "dedupe")
    entry = entries.find(db, address) or _open(db, address, now, may_inherit=taker.is_alone and taking.key is None)
    marks = sorted(set(taking.marks))  # so that the index is walked once
    known = [row for part in in_batches(marks) for row in _FIND.all(db, memory=entry.memory, marks=Among(part))]
    held = {row.mark: row.taker for row in known if row.expires_at is None or row.expires_at > now}
    if new := [mark for mark in marks if mark not in held]:
        expires_at, size = None if taking.ttl is None else now + taking.ttl, entry.size + len(marks) - len(known)
        level_of = {row.mark: row.level for row in known}
        _PUT(db, [(entry.memory, level_of.get(mark, levels.RECENT), mark, taker.id, expires_at) for mark in new])
        if size > ITEMS:
            size -= forget(db, entry.memory, size - ITEMS, expired_by=now)
        if size > ITEMS:
            raise LimitExceeded(
                f"`{recipe}` would remember more than the limit of {ITEMS:,} items under {preview(address.key)}, so "
                "none was taken. Make room with `stockpot state clear`, and give the node a `ttl`."
            )
        settled_to = levels.settle(db, entry.memory, entry.settled_to or "", size, len(new))
        entries.change(db, address, size=size, settled_to=settled_to, updated_at=now)
    return new + [mark for mark, holder in held.items() if holder == taker.id]


def _open(db: Connection, address: Address, now: float, *, may_inherit: bool) -> AnyRow:
    """A recipe's only `dedupe` takes over its only memory, so that it can be renamed or moved."""
    own = (state.c.tenant == address.tenant, state.c.recipe == address.recipe, state.c.kind == "dedupe")
    former = db.scalars(select(state.c.key).where(*own).limit(2)).all() if may_inherit else ()
    if len(former) == 1:
        entries.change(db, address._replace(key=former[0]), key=address.key)
    else:
        last = max(db.scalar(select(func.max(table.c.memory))) or 0 for table in (state, seen))
        entries.add(db, address, now, memory=last + 1, size=0)
    entry = entries.find(db, address)
    assert entry is not None
    return entry


def forget(db: Connection, memory: int, most: int, *, expired_by: float | None = None) -> int:
    """Gives how many went. The count is left to the caller."""
    which = select(seen.c.mark).where(seen.c.memory == memory).limit(most)
    marks = db.scalars(which if expired_by is None else which.where(seen.c.expires_at <= expired_by)).all()
    for part in in_batches(marks):
        db.execute(delete(seen).where(seen.c.memory == memory, levels.EITHER, seen.c.mark.in_(part)))
    return len(marks)
