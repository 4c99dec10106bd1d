"""Getting a connection's next tokens, once among all processes: a rotated refresh token works only once.

Whoever takes the lease in the connection's row asks the provider, and writes the outcome there. All read it from there.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from sqlalchemy import Connection

from stockpot.connections.definitions import OAuth2
from stockpot.connections.provider import Provider
from stockpot.connections.records import Records, Tokens, how_to_consent
from stockpot.connections.token_replies import Refusal
from stockpot.egress.client import Egress
from stockpot.errors import ComponentError, Unavailable
from stockpot.process.background import in_background
from stockpot.store import connections, notifications
from stockpot.store.database import Store
from stockpot.store.sql import AnyRow, digest_of, new_id
from stockpot.values.durations import DAY

log = logging.getLogger(__name__)

T = TypeVar("T")

_LONGEST_PAUSE = 60


@dataclass(frozen=True)
class Timing:
    """In seconds."""

    request: float = 30
    lease: float = 10
    heartbeat: float = 2
    doubt: float = 3
    """For which a lease that has run out is watched before it is taken. If it was the store that was away, its holder
    is back within that."""
    store: float = 600
    """For which new tokens are held for a store that is away."""
    outage: float = 1
    """Between two requests to an endpoint that is down."""
    refusal: float = 30
    """Between two requests for a client that is refused, or for tokens that a service keeps rejecting."""
    early: float = 2
    """For which calls wait for new tokens while the old ones are still valid."""


@dataclass(frozen=True)
class User:
    """The node on which a notification is left if the grant is gone."""

    run_id: str
    path: str


def check_usable(row: AnyRow, identity: str | None) -> None:
    if identity not in (None, row.identity):
        message = f"The connection `{row.name}` was replaced while this call was using it."
        raise ComponentError(message, code="connection_changed", retry=True)
    if row.state in ("unauthorized", "expired"):
        raise ComponentError(f"The connection `{row.name}` cannot be used. {row.reason}", code="connection_expired")


def pause_of(row: AnyRow) -> float:
    """For how many more seconds the provider is left alone."""
    return min(max(float(row.setback["until"]) - time.time(), 0), _LONGEST_PAUSE) if row.setback else 0


async def persistently(write: Callable[[], Awaitable[T]], patience: float) -> T:
    """For what cannot be had a second time."""
    deadline = time.monotonic() + patience
    while True:
        try:
            return await write()
        except Unavailable:
            if time.monotonic() > deadline:
                raise
            await asyncio.sleep(0.25)


@dataclass
class Renewal:
    store: Store
    records: Records
    egress: Egress
    timing: Timing
    seen: AnyRow
    """The row whose tokens will not do."""
    user: User
    is_for_rejection: bool
    has_lease: bool = False

    async def tokens(self) -> Tokens:
        seen, began = self.seen, time.monotonic()
        beat, beat_seen_at = seen.leased_until, began
        while True:
            row = await self.store.peek(connections.require, seen.tenant, seen.name)
            check_usable(row, seen.identity)
            if row.generation != seen.generation and (tokens := self.records.tokens(row)):
                return tokens
            if row.setback and (row.setback != seen.setback or pause_of(row) > self.timing.outage):
                raise _error_of(row)
            if row.leased_until != beat:
                beat, beat_seen_at = row.leased_until, time.monotonic()
            if pause_of(row) or not self._is_free(row, time.monotonic() - beat_seen_at):
                await asyncio.sleep(min(0.02 + (time.monotonic() - began) / 10, 0.25))
            else:
                await self._try(row)

    def _is_free(self, row: AnyRow, silence: float) -> bool:
        """The holder's clock may be off, so it is its silence that decides."""
        if row.lease is None:
            return True
        return silence > self.timing.doubt + (0 if row.leased_until < time.time() else self.timing.lease)

    async def _try(self, row: AnyRow) -> None:
        definition, held = self.records.definition(row), self.records.tokens(row)
        assert isinstance(definition, OAuth2)
        self.has_lease = True
        try:
            if leased := await self.store.write(connections.take_lease, row, self.timing.lease):
                async with in_background(self._keep_lease(leased)):
                    record = await self._ask(leased, Provider(self.egress, definition, held, self.timing.request))
                    await persistently(partial(self.store.write, record), self.timing.store)
        finally:
            self.has_lease = False

    async def _keep_lease(self, row: AnyRow) -> None:
        while True:
            await asyncio.sleep(self.timing.heartbeat)
            with suppress(Unavailable):
                await self.store.write(connections.extend_lease, row, self.timing.lease)

    async def _ask(self, row: AnyRow, provider: Provider) -> Callable[[Connection], object]:
        """Gives the transaction that records the outcome."""
        try:
            tokens = await provider.renew()
        except Refusal as refusal:
            log.warning("The connection `%s` got no token. %s", row.name, refusal.message)
            return partial(self._record_refusal, row, provider.definition, refusal)
        if self.is_for_rejection and provider.held:
            tokens = replace(tokens, rejections=provider.held.rejections + 1)
        # Also if the lease was lost: these are the only tokens that the provider still takes.
        return lambda db: connections.keep_tokens(db, row, "generation", self.records.encrypted(tokens))

    def _record_refusal(self, row: AnyRow, definition: OAuth2, refusal: Refusal, db: Connection) -> None:
        if not connections.change(db, row, "lease", **connections.NO_LEASE):
            return
        setback = {"id": new_id(), "code": refusal.code, "message": refusal.message, "retry": refusal.fault == "outage"}
        # By `updated_at`, since a refusal of one secret says nothing about the next.
        if refusal.fault in ("outage", "endpoint"):
            pause = min(max(refusal.pause or 0, self.timing.outage), _LONGEST_PAUSE)
            connections.change(db, row, "updated_at", setback=setback | {"until": time.time() + pause})
            return
        if refusal.fault == "grant" and definition.needs_consent:
            state, advice = "expired", f"It needs new consent. {how_to_consent(row.name)}"
        else:
            state, advice = "refused", f"Correct it at the provider, or with `stockpot connections set {row.name}`."
        reason = f"{refusal.message} {advice}"
        setback |= {"code": "connection_expired", "message": reason, "until": time.time() + self.timing.refusal}
        if connections.change(db, row, "updated_at", state=state, reason=reason, setback=setback):
            day = time.time() // DAY if state == "expired" else None  # one token may expire and revive many times
            notifications.add(
                db,
                id=digest_of([row.generation, state, day])[:32],
                tenant=row.tenant,
                run_id=self.user.run_id,
                path=self.user.path,
                level="error",
                title=f"The connection `{row.name}` {'has expired' if state == 'expired' else 'is refused'}",
                message=f"{reason} Then retry the runs that failed.",
            )


def _error_of(row: AnyRow) -> ComponentError:
    message, retry = f"The connection `{row.name}` got no token. {row.setback['message']}", row.setback["retry"]
    return ComponentError(message, code=row.setback["code"], retry=retry, retry_after=pause_of(row) if retry else None)
