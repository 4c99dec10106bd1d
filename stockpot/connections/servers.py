"""The connections that are not for HTTP: a database, and the servers that send and hold mail."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from ipaddress import ip_address
from typing import Literal

from stockpot.connections.definitions import Database, Mail, OAuth2
from stockpot.connections.keeper import Connection, Keeper, User
from stockpot.egress.client import Egress
from stockpot.errors import ComponentError, NotFound

Kind = Literal["database", "smtp", "imap"]


@dataclass(frozen=True)
class Grant:
    """The OAuth 2 connection through which a mail server is signed in to."""

    connection: Connection
    keeper: Keeper
    user: User
    conceal: Callable[[Iterable[str]], None]

    async def token(self, rejected: str | None = None) -> str:
        token = await self.keeper.access_token(self.connection, self.user, rejected=rejected)
        self.conceal([token])
        return token

    async def accepted(self, token: str, *, after_rejection: bool) -> None:
        if after_rejection:
            await self.keeper.accepted(self.connection, token)
        if self.connection.has_expired:
            await self.keeper.revive(self.connection, token)


@dataclass(frozen=True)
class Server:
    name: str
    definition: Database | Mail
    egress: Egress = field(repr=False)
    conceal: Callable[[Iterable[str]], None] = field(repr=False)
    grant: Grant | None = None

    async def addresses(self) -> list[str]:
        """Connect to these, and verify TLS against the host's name: a second look-up could give another answer."""
        where = self.definition.place if isinstance(self.definition, Database) else self.definition
        found, policy = await self._look_up(where.host, where.port), self.egress.policy
        if allowed := [address for address in found if policy.allows(where.host, address)]:
            return allowed
        raise policy.refusal(where.host, found[0])

    async def _look_up(self, host: str, port: int) -> list[str]:
        try:
            return [str(ip_address(host))]
        except ValueError:
            reason = "it has no address"
        try:
            if found := await self.egress.resolver(host, port):
                return found
        except OSError as error:
            reason = str(error)
        message = f"The host `{host}` of the connection `{self.name}` cannot be found ({reason}). Check its spelling."
        raise ComponentError(message, code="network_error", retry=True)


async def open_server(
    keeper: Keeper,
    tenant: str,
    name: str,
    type: Kind,
    user: User,
    egress: Egress,
    conceal: Callable[[Iterable[str]], None],
) -> Server:
    """No password is concealed here: `postgres` would be masked in every row."""
    connection = await keeper.open(tenant, name)
    if not isinstance(definition := connection.definition, Database | Mail) or definition.type != type:
        raise connection.misfit(f"one of the type `{type}`")
    if isinstance(definition, Database) or definition.oauth is None:
        return Server(name, definition, egress, conceal)
    try:
        oauth = await keeper.open(tenant, definition.oauth)
    except NotFound as missing:
        message = f"The connection `{name}` signs in through `{definition.oauth}`. {missing.message}"
        raise NotFound(message, code=missing.code) from None
    if not isinstance(oauth.definition, OAuth2):
        raise oauth.misfit(f"one of the type `oauth2` as the `oauth` of `{name}`")
    return Server(name, definition, egress, conceal, Grant(oauth, keeper, user, conceal))
