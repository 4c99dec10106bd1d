"""Connectors and their operations.

A connector may be too large for one short transaction. So its operations are written a few at a time, under keys that
end in the digest of them all, and count from the moment that its own row names that digest.
"""

import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from sqlalchemy import ColumnElement, Connection, bindparam, delete, func, select

from stockpot.errors import NotFound, suggest
from stockpot.store.prepared import Among, Prepared
from stockpot.store.sql import AnyRow, in_batches, upsert
from stockpot.store.tables import connectors, operations
from stockpot.values import Json

_SWEPT_AT_ONCE = 50
_DIGESTS = Prepared(
    select(connectors.c.name, connectors.c.digest).where(
        connectors.c.tenant == bindparam("tenant"), connectors.c.name.in_(bindparam("names", expanding=True))
    )
)


@dataclass(frozen=True)
class Edition:
    """One reading of a connector's document."""

    tenant: str
    name: str
    digest: str

    def key(self, name: str) -> str:
        return f"{name}@{self.digest}"

    @property
    def rows(self) -> ColumnElement[bool]:
        return (operations.c.tenant == self.tenant) & (operations.c.connector == self.key(self.name))


def stage(db: Connection, edition: Edition, specs: Sequence[tuple[str, bytes]]) -> None:
    """Each is an operation's name, and its `ComponentSpec` as JSON."""
    own = {"tenant": edition.tenant, "connector": edition.key(edition.name)}
    rows = [{**own, "name": edition.key(name), "spec": spec.decode()} for name, spec in specs]
    db.execute(upsert(db, operations).on_conflict_do_nothing(), rows)


def publish(db: Connection, edition: Edition, about: Json, count: int) -> bool:
    """Not if another import has swept away some of the `count` operations that were staged."""
    if db.scalar(select(func.count()).where(edition.rows)) != count:
        return False
    row = {"digest": edition.digest, "updated_at": time.time(), "about": about}
    statement = upsert(db, connectors).values(tenant=edition.tenant, name=edition.name, **row)
    db.execute(statement.on_conflict_do_update(index_elements=["tenant", "name"], set_=row))
    return True


def leftovers(db: Connection, tenant: str, name: str) -> list[tuple[Edition, list[str]]]:
    """The keys of replaced editions, and of imports that were cut off or are under way, in portions for `sweep`."""
    its = operations.c.connector.startswith(f"{name}@", autoescape=True)
    keys = db.scalars(select(operations.c.connector).where(operations.c.tenant == tenant, its).distinct())
    editions = [Edition(tenant, *key.split("@")) for key in keys if key.startswith(f"{name}@")]  # LIKE may ignore case
    return [
        (edition, few)
        for edition in editions
        if not _is_current(db, edition)
        for few in in_batches(db.scalars(select(operations.c.name).where(edition.rows)), _SWEPT_AT_ONCE)
    ]


def sweep(db: Connection, edition: Edition, keys: Sequence[str]) -> None:
    """Not if the edition has become the current one."""
    if not _is_current(db, edition):
        db.execute(delete(operations).where(operations.c.tenant == edition.tenant, operations.c.name.in_(keys)))


def digests(db: Connection, tenant: str, names: Collection[str]) -> dict[str, str]:
    found = (_DIGESTS.all(db, tenant=tenant, names=Among(batch)) for batch in in_batches(names))
    return {row.name: row.digest for rows in found for row in rows}


def specs_named(db: Connection, tenant: str, names: Collection[str]) -> tuple[list[str], dict[str, str]]:
    """Those of these operations that exist, as JSON, and the digests of their connectors."""
    current = digests(db, tenant, {name.partition(".")[0] for name in names})
    keys = (
        Edition(tenant, connector, current[connector]).key(name)
        for name in names
        if (connector := name.partition(".")[0]) in current
    )
    query = select(operations.c.spec).where(operations.c.tenant == tenant)
    found = (db.scalars(query.where(operations.c.name.in_(batch))) for batch in in_batches(keys))
    return [spec for specs in found for spec in specs], current


def all_specs(db: Connection, tenant: str, name: str | None = None) -> list[str]:
    """Of one connector or of all, as JSON."""
    rows = list_all(db, tenant) if name is None else [get(db, tenant, name)]
    queries = (select(operations.c.spec).where(Edition(tenant, row.name, row.digest).rows) for row in rows)
    return [spec for query in queries for spec in db.scalars(query)]


def operation_names(db: Connection, tenant: str) -> list[str]:
    return [operation["name"] for row in list_all(db, tenant) for operation in row.about["operations"]]


def list_all(db: Connection, tenant: str) -> list[AnyRow]:
    return list(db.execute(select(connectors).where(connectors.c.tenant == tenant).order_by(connectors.c.name)))


def get(db: Connection, tenant: str, name: str) -> AnyRow:
    if row := db.execute(select(connectors).where(connectors.c.tenant == tenant, connectors.c.name == name)).first():
        return row
    raise _missing(db, tenant, name)


def remove(db: Connection, tenant: str, name: str) -> None:
    """Its operations are left for `sweep`."""
    if not db.execute(delete(connectors).where(connectors.c.tenant == tenant, connectors.c.name == name)).rowcount:
        raise _missing(db, tenant, name)


def _is_current(db: Connection, edition: Edition) -> bool:
    return digests(db, edition.tenant, [edition.name]).get(edition.name) == edition.digest


def _missing(db: Connection, tenant: str, name: str) -> NotFound:
    names = db.scalars(select(connectors.c.name).where(connectors.c.tenant == tenant))
    hint = suggest(name, names) or " Add one with `stockpot connectors add`."
    return NotFound(f"There is no connector `{name}`.{hint}", code="connector_not_found")
