"""Connections and the consents that are under way. What is secret in them is ciphertext here."""

import time
from collections.abc import Callable

from sqlalchemy import ColumnElement, Connection, Table, bindparam, delete, insert, select, update

from stockpot.errors import NotFound, suggest
from stockpot.store.prepared import Prepared
from stockpot.store.sql import AnyRow, new_id, upsert
from stockpot.store.tables import connections, consents
from stockpot.values import Json, clip

NO_LEASE = {"lease": None, "leased_until": None}

_FIND = Prepared(
    select(connections).where(connections.c.tenant == bindparam("tenant"), connections.c.name == bindparam("name"))
)


def _its(table: Table, tenant: str, name: str) -> ColumnElement[bool]:
    return (table.c.tenant == tenant) & (table.c.name == name)


def find(db: Connection, tenant: str, name: str) -> AnyRow | None:
    return _FIND.first(db, tenant=tenant, name=name) if name.isprintable() else None


def require(db: Connection, tenant: str, name: str) -> AnyRow:
    if row := find(db, tenant, name):
        return row
    how = " `stockpot connections set` stores one, and a run with no gateway takes `--connection NAME=FILE`."
    hint = suggest(name, names(db, tenant), may_list=False) or how  # the list is for admins
    raise NotFound(f"There is no connection `{clip(name, 100)}`.{hint}", code="connection_not_found")


def names(db: Connection, tenant: str) -> list[str]:
    return sorted(db.scalars(select(connections.c.name).where(connections.c.tenant == tenant)))


def list_all(db: Connection, tenant: str) -> list[AnyRow]:
    return sorted(db.execute(select(connections).where(connections.c.tenant == tenant)), key=lambda row: row.name)


def replace(db: Connection, tenant: str, name: str, /, **columns: Json) -> None:
    """Nothing is left of one that had the name, and nothing that is under way for that can be written into this."""
    row: dict[str, Json] = {column.name: None for column in connections.c if not column.primary_key}
    row |= {"identity": new_id(), "generation": new_id(), **columns}
    statement = upsert(db, connections).values(tenant=tenant, name=name, **row)
    db.execute(statement.on_conflict_do_update(index_elements=["tenant", "name"], set_=row))
    db.execute(delete(consents).where(_its(consents, tenant, name)))


def change(db: Connection, row: AnyRow, while_same: str, /, **columns: Json) -> bool:
    """Only if the column `while_same` is still as in `row`."""
    its = _its(connections, row.tenant, row.name) & (connections.c[while_same] == getattr(row, while_same))
    return bool(db.execute(update(connections).where(its).values(**columns)).rowcount)


def take_lease(db: Connection, row: AnyRow, seconds: float) -> AnyRow | None:
    """Only if nothing has happened to the connection since `row` was read. Gives it as it is then."""
    if find(db, row.tenant, row.name) != row:
        return None
    change(db, row, "generation", lease=new_id(), leased_until=time.time() + seconds)
    return find(db, row.tenant, row.name)


def extend_lease(db: Connection, row: AnyRow, seconds: float) -> None:
    change(db, row, "lease", leased_until=time.time() + seconds)


def keep_tokens(db: Connection, row: AnyRow, while_same: str, tokens: str, /, **more: Json) -> bool:
    sound = {"state": "ready", "reason": None, "setback": None, **NO_LEASE}
    return change(db, row, while_same, tokens=tokens, generation=new_id(), **sound, **more)


def remove(db: Connection, tenant: str, name: str) -> None:
    require(db, tenant, name)
    for table in (connections, consents):
        db.execute(delete(table).where(_its(table, tenant, name)))


def add_consent(db: Connection, row: AnyRow, digest: str, ciphertext: str, expires_at: float) -> None:
    db.execute(delete(consents).where(consents.c.expires_at < time.time()))
    whose = {"tenant": row.tenant, "name": row.name, "identity": row.identity}
    db.execute(insert(consents).values(digest=digest, ciphertext=ciphertext, expires_at=expires_at, **whose))


def find_consent(db: Connection, digest: str) -> tuple[AnyRow, AnyRow] | None:
    """With its connection."""
    consent = db.execute(select(consents).where(consents.c.digest == digest)).first()
    if consent is None or consent.expires_at < time.time():
        return None
    row = find(db, consent.tenant, consent.name)
    return (consent, row) if row and row.identity == consent.identity else None


def take_consent(db: Connection, digest: str) -> bool:
    return bool(db.execute(delete(consents).where(consents.c.digest == digest)).rowcount)


def reencrypt(db: Connection, convert: Callable[[str, str], str]) -> int:
    """Pass each ciphertext, with its connection's name, through `convert`."""
    db.execute(delete(consents).where(consents.c.expires_at < time.time()))
    for consent in db.execute(select(consents)).all():
        anew = convert(consent.name, consent.ciphertext)
        db.execute(update(consents).where(consents.c.digest == consent.digest).values(ciphertext=anew))
    rows = db.execute(select(connections)).all()
    for row in rows:
        tokens = row.tokens and convert(row.name, row.tokens)
        change(db, row, "name", definition=convert(row.name, row.definition), tokens=tokens)
    return len(rows)
