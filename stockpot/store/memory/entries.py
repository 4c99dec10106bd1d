"""The rows of the table `state`: a value under its key, or the name of what a `dedupe` remembers."""

from typing import Literal, NamedTuple

from sqlalchemy import ColumnElement, Connection, and_, bindparam, delete, func, insert, or_, select, update

from stockpot.errors import LimitExceeded
from stockpot.store.prepared import Prepared
from stockpot.store.sql import AnyRow
from stockpot.store.tables import state
from stockpot.values import Json

KEYS = 100_000
TENANT = ""
"""In place of a recipe's name."""


class Address(NamedTuple):
    tenant: str
    recipe: str
    key: str
    kind: Literal["state", "dedupe"]

    @property
    def values(self) -> dict[str, str]:
        return {f"its_{name}": value for name, value in self._asdict().items()}


_IS_THERE = and_(*(state.c[name] == bindparam(f"its_{name}") for name in Address._fields))
_FIND = Prepared(select(state).where(_IS_THERE))
_CHANGE = Prepared(update(state).where(_IS_THERE))
_REMOVE = Prepared(delete(state).where(_IS_THERE))


def find(db: Connection, address: Address) -> AnyRow | None:
    return _FIND.first(db, **address.values)


def change(db: Connection, address: Address, **columns: Json) -> None:
    _CHANGE.run(db, **address.values, **columns)


def remove(db: Connection, address: Address) -> None:
    _REMOVE.run(db, **address.values)


def add(db: Connection, address: Address, now: float, **columns: Json) -> None:
    beside = and_(state.c.tenant == address.tenant, state.c.recipe == address.recipe)
    count = db.execute(select(func.count()).where(beside)).scalar_one()
    if count >= KEYS and not db.execute(delete(state).where(beside, state.c.expires_at <= now)).rowcount:
        owner = "The tenant" if address.recipe == TENANT else f"The recipe `{address.recipe}`"
        raise LimitExceeded(
            f"{owner} has reached the limit of {KEYS:,} keys. Give them a `ttl`, or use `stockpot state clear`."
        )
    db.execute(insert(state).values(**address._asdict(), updated_at=now, **columns))


def is_live(now: float) -> ColumnElement[bool]:
    return or_(state.c.expires_at.is_(None), state.c.expires_at > now)
