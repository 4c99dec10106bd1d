"""Secrets, as ciphertext."""

import time
from collections.abc import Callable, Collection

from sqlalchemy import Connection, delete, select, update

from stockpot.errors import NotFound
from stockpot.store.sql import AnyRow, upsert
from stockpot.store.tables import secrets

OWN_PREFIX = "stockpot."
"""Stockpot's own secrets have names that users cannot write."""


def put(db: Connection, tenant: str, name: str, ciphertext: str, *, replace: bool = True) -> None:
    row = {"ciphertext": ciphertext, "updated_at": time.time()}
    statement = upsert(db, secrets).values(tenant=tenant, name=name, **row)
    key = ["tenant", "name"]
    db.execute(
        statement.on_conflict_do_update(index_elements=key, set_=row) if replace else statement.on_conflict_do_nothing()
    )


def ciphertexts(db: Connection, tenant: str, names: Collection[str]) -> dict[str, str]:
    rows = db.execute(select(secrets).where(secrets.c.tenant == tenant, secrets.c.name.in_(names)))
    return {row.name: row.ciphertext for row in rows}


def list_all(db: Connection, tenant: str) -> list[AnyRow]:
    query = select(secrets.c.name, secrets.c.updated_at).where(secrets.c.tenant == tenant).order_by(secrets.c.name)
    return [row for row in db.execute(query) if not row.name.startswith(OWN_PREFIX)]


def remove(db: Connection, tenant: str, name: str) -> None:
    if not db.execute(delete(secrets).where(secrets.c.tenant == tenant, secrets.c.name == name)).rowcount:
        raise NotFound(f"There is no secret `{name}`.", code="secret_not_found")


def reencrypt(db: Connection, convert: Callable[[str, str], str]) -> int:
    """Pass each secret's name and ciphertext through `convert`. All change, or none."""
    rows = list(db.execute(select(secrets)))
    for row in rows:
        its = (secrets.c.tenant == row.tenant, secrets.c.name == row.name)
        db.execute(update(secrets).where(*its).values(ciphertext=convert(row.name, row.ciphertext)))
    return len(rows)
