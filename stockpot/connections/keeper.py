"""A tenant's connections, encrypted at rest like its secrets."""

import asyncio
import time
from contextlib import suppress
from contextvars import Context
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from stockpot.connections.consent import Consents
from stockpot.connections.definitions import Definition
from stockpot.connections.records import Records, Tokens, summary
from stockpot.connections.renewal import Renewal, Timing, User, check_usable, pause_of
from stockpot.connections.shapes import ConnectionSummary
from stockpot.egress.client import Egress
from stockpot.errors import ComponentError, Unavailable
from stockpot.secrets.vault import Vault
from stockpot.store import connections
from stockpot.store.database import Store
from stockpot.store.sql import AnyRow

__all__ = ["Connection", "Keeper", "User"]

_REJECTIONS_IN_A_ROW = 2


@dataclass(frozen=True)
class Connection:
    tenant: str
    name: str
    definition: Definition
    tokens: tuple[str, ...] = field(default=(), repr=False)
    """Those that it held when it was read, for masking."""
    identity: str | None = None
    """Tells it from a later connection of its name, whose tokens must not go to this one's hosts."""
    has_expired: bool = False

    def misfit(self, needed: str) -> ComponentError:
        message = f"The connection `{self.name}` is of the type `{self.definition.type}`, but this needs {needed}."
        return ComponentError(f"{message} `stockpot connections list` shows the types.", code="wrong_connection_type")


class _Shared(NamedTuple):
    renewal: Renewal
    task: asyncio.Task[Tokens]
    began: float


class Keeper:
    def __init__(self, store: Store, vault: Vault, egress: Egress, timing: Timing | None = None) -> None:
        self._store, self._egress, self._timing = store, egress, timing or Timing()
        self._records = Records(vault)
        self._renewals: dict[str, _Shared] = {}
        self.consents = Consents(store, vault, self._records, egress, self._timing)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        """A refresh that is under way has spent its token, so its answer is waited for."""
        deadline = time.monotonic() + self._timing.request
        while self.is_refreshing and time.monotonic() < deadline:
            await asyncio.sleep(0.02)
        tasks = [each.task for each in self._renewals.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    @property
    def is_refreshing(self) -> bool:
        """Any thread may ask."""
        return any(each.renewal.has_lease for each in self._renewals.copy().values())

    async def put(self, tenant: str, name: str, definition: Definition) -> ConnectionSummary:
        return summary(await self._store.write(self._records.put, tenant, name, definition))

    async def open(self, tenant: str, name: str) -> Connection:
        """Raises `NotFound` with the code `connection_not_found`."""
        row = await self._store.peek(connections.require, tenant, name)
        definition, held = self._records.definition(row), self._records.tokens(row)
        tokens = tuple(filter(None, (held.access, held.refresh))) if held else ()
        return Connection(tenant, name, definition, tokens, row.identity, row.state == "expired")

    async def names(self, tenant: str) -> list[str]:
        return await self._store.read(connections.names, tenant)

    async def access_token(self, connection: Connection, user: User, *, rejected: str | None = None) -> str:
        """Of an `oauth2` connection. `rejected` is one that the service has just answered with a 401.

        That comes back if the ones before it were rejected too, since another would fare no better.
        """
        row = await self._store.peek(connections.require, connection.tenant, connection.name)
        held = self._records.tokens(row)
        if (
            held
            and held.is_worth_a_try
            and rejected is None
            and row.identity == connection.identity
            and connection.has_expired
        ):
            return held.access
        check_usable(row, connection.identity)
        is_rejected = held is not None and held.access == rejected
        if held and held.seconds_left > 0:
            if not is_rejected:
                return await self._valid_token(row, held, user) if held.is_due else held.access
            if held.rejections >= _REJECTIONS_IN_A_ROW and time.time() - held.got_at < self._timing.refusal:
                return held.access
        return (await asyncio.shield(self._renewal(row, user, is_rejected).task)).access

    async def accepted(self, connection: Connection, token: str) -> None:
        """The service took the token that it was sent after a 401, so its next 401 is worth a refresh too."""
        with suppress(Unavailable):
            row = await self._store.peek(connections.find, connection.tenant, connection.name)
            if row and (held := self._records.tokens(row)) and held.access == token and held.rejections:
                tokens = self._records.encrypted(replace(held, rejections=0))
                await self._store.write(connections.change, row, "tokens", tokens=tokens)

    async def revive(self, connection: Connection, token: str) -> None:
        """The service has taken a token that it once rejected, so that 401 was about the request."""
        with suppress(Unavailable):
            row = await self._store.peek(connections.find, connection.tenant, connection.name)
            if row and row.state == "expired" and (held := self._records.tokens(row)) and held.access == token:
                await self._store.write(connections.change, row, "tokens", state="ready", reason=None, setback=None)

    async def _valid_token(self, row: AnyRow, held: Tokens, user: User) -> str:
        """A new one if that can be had soon, and otherwise the one that is about to expire."""
        if pause_of(row) or (held.refresh is None and row.about["grant"] == "authorization_code"):
            return held.access
        shared = self._renewal(row, user, is_for_rejection=False)
        await asyncio.wait([shared.task], timeout=max(shared.began + self._timing.early - time.monotonic(), 0))
        if held.seconds_left > 0 and not shared.task.done():
            return held.access
        try:
            return (await asyncio.shield(shared.task)).access
        except ComponentError:
            check_usable(await self._store.peek(connections.require, row.tenant, row.name), row.identity)
            if held.seconds_left > 0:
                return held.access
            raise

    def _renewal(self, row: AnyRow, user: User, is_for_rejection: bool) -> _Shared:
        """One for all of this process's calls. It belongs to none of them, so it outlives any that is canceled."""

        def forget(task: asyncio.Task[Tokens]) -> None:
            if self._renewals.get(row.generation) is shared:
                del self._renewals[row.generation]
            if not task.cancelled():
                task.exception()  # or asyncio logs it, if all who asked have given up

        if (under_way := self._renewals.get(row.generation)) and not under_way.task.done():
            return under_way
        renewal = Renewal(self._store, self._records, self._egress, self._timing, row, user, is_for_rejection)
        task = asyncio.create_task(renewal.tokens(), context=Context())
        shared = self._renewals[row.generation] = _Shared(renewal, task, time.monotonic())
        task.add_done_callback(forget)
        return shared
