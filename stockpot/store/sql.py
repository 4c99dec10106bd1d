"""Pieces of SQL that several resources need."""

import base64
import hashlib
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Generic, TypeVar

from sqlalchemy import Connection, Row, Select, Table, tuple_
from sqlalchemy.dialects import postgresql, sqlite

from stockpot.errors import Conflict, Invalid, Problem
from stockpot.values import Json, dumps, loads

T = TypeVar("T")
AnyRow = Row[*tuple[Json, ...]]


def new_id() -> str:
    return uuid.uuid4().hex


def digest_of(value: Json) -> str:
    return hashlib.sha256(dumps(value).encode()).hexdigest()


def in_batches(keys: Iterable[str], size: int = 2_000) -> Iterator[list[str]]:
    """By default, as many at a time as one statement can take."""
    rest = iter(keys)
    while batch := list(islice(rest, size)):
        yield batch


def upsert(db: Connection, table: Table) -> sqlite.Insert | postgresql.Insert:
    """An insert that can be told what to do on a conflict."""
    return sqlite.insert(table) if db.dialect.name == "sqlite" else postgresql.insert(table)


@dataclass(frozen=True)
class Idempotency:
    key: str
    digest: str

    def check(self, row: AnyRow) -> None:
        if row.request_digest != self.digest:
            raise Conflict(
                f"The idempotency key `{self.key}` was used with another body. Use a new key for a new request.",
                code="idempotency_conflict",
            )


def idempotency_columns(idempotency: Idempotency | None) -> dict[str, Json]:
    return {"idempotency_key": idempotency.key, "request_digest": idempotency.digest} if idempotency else {}


@dataclass(frozen=True)
class Page(Generic[T]):
    items: list[T]
    next_cursor: str | None


def newest_first(
    db: Connection, query: Select[*tuple[Json, ...]], table: Table, cursor: str | None, limit: int, id: str = "id"
) -> Page[AnyRow]:
    """A page that costs the same however many rows come before it."""
    if cursor:
        query = query.where(tuple_(table.c.created_at, table.c[id]) < _position(cursor))
    rows = list(db.execute(query.order_by(table.c.created_at.desc(), table.c[id].desc()).limit(limit + 1)))
    if len(rows) <= limit:
        return Page(rows, None)
    last = rows[limit - 1]
    return Page(rows[:limit], base64.urlsafe_b64encode(dumps([last.created_at, getattr(last, id)]).encode()).decode())


def _position(cursor: str) -> tuple[float, str]:
    try:
        created_at, id = loads(base64.urlsafe_b64decode(cursor))
        return float(created_at), str(id)
    except Exception:
        raise Invalid([Problem("cursor", "`cursor` is not valid. Pass the `nextCursor` of the page before.")]) from None
