"""The stored recipes that start on other runs' ends."""

from sqlalchemy import Connection, bindparam, delete, insert, select

from stockpot.language.starts import Start
from stockpot.store.prepared import Prepared
from stockpot.store.tables import watchers

_OF_TENANT = Prepared(select(watchers.c.recipe, watchers.c.starts).where(watchers.c.tenant == bindparam("tenant")))


def want(db: Connection, tenant: str, recipe: str, starts: list[Start]) -> None:
    db.execute(delete(watchers).where(watchers.c.tenant == tenant, watchers.c.recipe == recipe))
    if on_ends := [start for start in starts if start.run]:
        db.execute(insert(watchers).values(tenant=tenant, recipe=recipe, starts=on_ends))


def of_tenant(db: Connection, tenant: str) -> dict[str, list[Start]]:
    """Each one's `run` starts."""
    return {row.recipe: [*map(Start.model_validate, row.starts)] for row in _OF_TENANT.all(db, tenant=tenant)}
