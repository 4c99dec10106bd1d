"""A tenant's connections, encrypted at rest like its secrets."""

from dataclasses import dataclass

from stockpot.connections.definitions import Definition
from stockpot.egress.client import Egress
from stockpot.secrets.vault import Vault
from stockpot.store.database import Store


@dataclass(frozen=True)
class Connection:
    tenant: str
    name: str
    definition: Definition
    tokens: tuple[str, ...] = ()
    """Those that it held when it was read, for masking."""


@dataclass(frozen=True)
class User:
    """The node on which a notification is left if the grant is gone."""

    run_id: str
    path: str


class Keeper:
    def __init__(self, store: Store, vault: Vault, egress: Egress) -> None:
        self._store, self._vault, self._egress = store, vault, egress

    async def open(self, tenant: str, name: str) -> Connection:
        """Raises `NotFound` with the code `connection_not_found`."""
        raise NotImplementedError

    async def names(self, tenant: str) -> list[str]:
        raise NotImplementedError

    async def access_token(self, connection: Connection, user: User, *, rejected: str | None = None) -> str:
        """Of an `oauth2` connection. `rejected` is one that the service has just answered with a 401."""
        raise NotImplementedError
