"""A tenant's connections, encrypted at rest like its secrets."""

from dataclasses import dataclass, field

from stockpot.connections.definitions import Definition
from stockpot.connections.records import Records, summary
from stockpot.connections.shapes import ConnectionSummary
from stockpot.egress.client import Egress
from stockpot.secrets.vault import Vault
from stockpot.store import connections
from stockpot.store.database import Store


@dataclass(frozen=True)
class Connection:
    tenant: str
    name: str
    definition: Definition
    tokens: tuple[str, ...] = field(default=(), repr=False)
    """Those that it held when it was read, for masking."""
    identity: str | None = None
    """Tells it from a later connection of its name, whose tokens must not go to this one's hosts."""


@dataclass(frozen=True)
class User:
    """The node on which a notification is left if the grant is gone."""

    run_id: str
    path: str


class Keeper:
    def __init__(self, store: Store, vault: Vault, egress: Egress) -> None:
        self._store, self._vault, self._egress = store, vault, egress
        self._records = Records(vault)

    async def put(self, tenant: str, name: str, definition: Definition) -> ConnectionSummary:
        return summary(await self._store.write(self._records.put, tenant, name, definition))

    async def open(self, tenant: str, name: str) -> Connection:
        """Raises `NotFound` with the code `connection_not_found`."""
        row = await self._store.peek(connections.require, tenant, name)
        definition, held = self._records.definition(row), self._records.tokens(row)
        tokens = tuple(filter(None, (held.access, held.refresh))) if held else ()
        return Connection(tenant, name, definition, tokens, row.identity)

    async def names(self, tenant: str) -> list[str]:
        return await self._store.read(connections.names, tenant)

    async def access_token(self, connection: Connection, user: User, *, rejected: str | None = None) -> str:
        """Of an `oauth2` connection. `rejected` is one that the service has just answered with a 401."""
        raise NotImplementedError
