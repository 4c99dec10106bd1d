"""API keys. Only their hashes are stored."""

import hashlib
import secrets
import time
from dataclasses import dataclass
from typing import Literal, get_args

from sqlalchemy import Connection, bindparam, delete, insert, or_, select

from stockpot.errors import Forbidden, NotFound
from stockpot.process.settings import DEFAULT_TENANT
from stockpot.store.prepared import Prepared
from stockpot.store.sql import AnyRow, new_id
from stockpot.store.tables import api_keys

Scope = Literal["read", "run", "admin"]
"""Each allows all that the ones before it do."""

_BY_DIGEST = Prepared(select(api_keys).where(api_keys.c.digest == bindparam("digest")))


@dataclass(frozen=True)
class Caller:
    tenant: str
    name: str
    scope: Scope = "admin"
    key_id: str = ""

    def has(self, scope: Scope) -> bool:
        return get_args(Scope).index(self.scope) >= get_args(Scope).index(scope)

    def require(self, scope: Scope, for_what: str) -> None:
        if not self.has(scope):
            raise Forbidden(f"{for_what} needs a key with the scope `{scope}`, and this one has `{self.scope}`.")


def new_key() -> str:
    return f"sp_{secrets.token_urlsafe(32)}"


def _digest(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()


def add(db: Connection, tenant: str, name: str, key: str, scope: Scope = "admin", id: str | None = None) -> None:
    """A key that has the same `id` or the same text is replaced."""
    id = id or new_id()[:12]
    db.execute(delete(api_keys).where(or_(api_keys.c.id == id, api_keys.c.digest == _digest(key))))
    db.execute(
        insert(api_keys).values(
            id=id, tenant=tenant, name=name, scope=scope, digest=_digest(key), created_at=time.time()
        )
    )


def set_default(db: Connection, key: str) -> None:
    """The key that a gateway starts with. Starting with another ends this one."""
    add(db, DEFAULT_TENANT, "default", key, id="default")


def caller_of(db: Connection, key: str) -> Caller | None:
    row = _BY_DIGEST.first(db, digest=_digest(key))
    return Caller(row.tenant, row.name, row.scope, row.id) if row else None


def list_all(db: Connection) -> list[AnyRow]:
    return list(db.execute(select(api_keys).order_by(api_keys.c.created_at)))


def revoke(db: Connection, id: str) -> None:
    if not db.execute(delete(api_keys).where(api_keys.c.id == id)).rowcount:
        raise NotFound(f"There is no key with the id `{id}`. `stockpot keys list` shows the ids.")
