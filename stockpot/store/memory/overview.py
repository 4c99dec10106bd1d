"""Listing and clearing what a tenant's recipes remember."""

import base64
from dataclasses import dataclass

from sqlalchemy import ColumnElement, Connection, delete, func, select, tuple_

from stockpot.errors import Invalid, Problem
from stockpot.memory.changes import Scope
from stockpot.store.memory.entries import TENANT, is_live
from stockpot.store.sql import AnyRow, Page
from stockpot.store.tables import seen, state
from stockpot.values import dumps, loads

_ORDER = (state.c.recipe, state.c.key, state.c.kind)


@dataclass(frozen=True)
class Selection:
    """What is None does not narrow it."""

    tenant: str
    recipe: str | None = None
    scope: Scope | None = None
    key: str | None = None

    def conditions(self) -> list[ColumnElement[bool]]:
        wanted = {"tenant": self.tenant, "recipe": self.recipe, "key": self.key}
        found = [state.c[name] == value for name, value in wanted.items() if value is not None]
        if self.scope:
            found.append(state.c.recipe == TENANT if self.scope == "tenant" else state.c.recipe != TENANT)
        return found


def search(db: Connection, selection: Selection, cursor: str | None, limit: int, now: float) -> Page[AnyRow]:
    expired = select(func.count()).where(seen.c.memory == state.c.memory, seen.c.expires_at <= now).scalar_subquery()
    query = select(state, (state.c.size - expired).label("items")).where(*selection.conditions(), is_live(now))
    if cursor:
        query = query.where(tuple_(*_ORDER) > _position(cursor))
    rows = list(db.execute(query.order_by(*_ORDER).limit(limit + 1)))
    if len(rows) <= limit:
        return Page(rows, None)
    last = rows[limit - 1]
    return Page(rows[:limit], base64.urlsafe_b64encode(dumps([last.recipe, last.key, last.kind]).encode()).decode())


def _position(cursor: str) -> tuple[str, str, str]:
    try:
        recipe, key, kind = loads(base64.urlsafe_b64decode(cursor))
        return str(recipe), str(key), str(kind)
    except Exception:
        raise Invalid([Problem("cursor", "`cursor` is not valid. Pass the `nextCursor` of the page before.")]) from None


def clear(db: Connection, selection: Selection) -> None:
    """A memory is forgotten with its entry. Its items could be millions of rows, so `tidy` removes those."""
    db.execute(delete(state).where(*selection.conditions()))
