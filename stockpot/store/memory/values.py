"""`state`: reading and changing a value."""

from sqlalchemy import Connection

from stockpot.engine.step import Call
from stockpot.memory.changes import Change, Entry
from stockpot.store.memory import entries, receipts
from stockpot.store.memory.entries import TENANT, Address
from stockpot.store.sql import AnyRow
from stockpot.values import Json


def apply_once(db: Connection, call: Call, change: Change, now: float) -> Json:
    return receipts.once(db, call, lambda: apply(db, call.tenant, call.recipe, change, now))


def get(db: Connection, tenant: str, recipe: str, key: str, now: float) -> Json:
    """A recipe's own value, or None. Unlike `apply`, it only reads."""
    entry = _live(entries.find(db, Address(tenant, recipe, key, "state")), now)
    return entry.value if entry else None


def _live(row: AnyRow | None, now: float) -> Entry | None:
    return Entry(row.value, row.expires_at) if row and (row.expires_at is None or row.expires_at > now) else None


def apply(db: Connection, tenant: str, recipe: str, change: Change, now: float) -> Json:
    """Gives the value afterwards."""
    address = Address(tenant, TENANT if change.scope == "tenant" else recipe, change.key, "state")
    row = entries.find(db, address)
    old = _live(row, now)
    new = change.applied_to(old, now)
    if new is None:
        if row:
            entries.remove(db, address)
        return change.default
    if row is None:
        entries.add(db, address, now, **new._asdict())
    elif new is not old:
        entries.change(db, address, updated_at=now, **new._asdict())
    return new.value
