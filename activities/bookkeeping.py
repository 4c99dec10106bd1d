"""The local activities through which a workflow reads and writes the store."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection
from temporalio import activity
from temporalio.exceptions import ApplicationError
from temporalio.service import RPCError

from stockpot.engine.callbacks import check_callback, is_pending
from stockpot.engine.step import Journal
from stockpot.errors import BadValue, StockpotError, Unavailable
from stockpot.process.services import Services
from stockpot.store import journal, mail, waits
from stockpot.values import Json, check_limits
from stockpot.wire import protocol
from stockpot.wire.protocol import CancelAgain, ExpireWaits, Mail, OfferCallbacks, ReadInbox, Receipt

log = logging.getLogger(__name__)

_TRIES = 3


class Bookkeeping:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._store = services.store

    @activity.defn(name=protocol.RECORD)
    async def record(self, entry: Journal) -> Receipt:
        with not_for_ever():
            return await record(self._services, entry)

    @activity.defn(name=protocol.READ_INBOX)
    async def read_inbox(self, request: ReadInbox) -> Mail | None:
        def read_or_clear(db: Connection) -> Mail | None:
            mail.has_more(db, request.run_id)
            return mail.read(db, request)

        with not_for_ever():
            found = await self._store.read(mail.read, request)
            if found and not found.size:
                found = await self._store.write(read_or_clear)
            if found and found.cancels:  # Temporal has to hear of a cancellation itself
                await self._services.dispatcher.deliver([request.run_id])
            return found

    @activity.defn(name=protocol.OFFER_CALLBACKS)
    async def offer_callbacks(self, request: OfferCallbacks) -> list[str]:
        with not_for_ever():
            return await offer_by_hand(self._services, request)

    @activity.defn(name=protocol.EXPIRE_WAITS)
    async def expire_waits(self, request: ExpireWaits) -> list[str]:
        with not_for_ever():
            return await self._store.write(waits.expire, request.run_id, request.deadlines)

    @activity.defn(name=protocol.CANCEL_AGAIN)
    async def cancel_again(self, request: CancelAgain) -> None:
        with not_for_ever():
            await self._services.dispatcher.cancel_again(request.run_id, request.attempt)


@contextmanager
def not_for_ever() -> Iterator[None]:
    """A run waits out any outage. A fault of another kind is given up on, so that it leads to a recovery."""
    try:
        yield
    except (Unavailable, RPCError, ApplicationError):
        raise
    except Exception as error:
        is_final = activity.info().attempt >= _TRIES
        raise ApplicationError(
            f"{type(error).__name__}: {error}", type=protocol.FAULT, non_retryable=is_final
        ) from error


async def record(services: Services, entry: Journal) -> Receipt:
    recorded = await services.store.write(journal.record, entry)
    if not recorded.receipt.is_refused:
        services.kept_calls.note_recorded(entry)
    if entry.ending and not (recorded.receipt.is_refused or recorded.receipt.ending):
        services.telemetry.metrics.endings.labels(entry.status).inc()
        logging.getLogger("worker").info("Run %s ended as %s", entry.run_id, entry.status)
    await services.dispatcher.deliver(recorded.woken)
    if recorded.has_delivery:
        await services.dispatcher.start_deliveries()
    return recorded.receipt


async def offer_by_hand(services: Services, request: OfferCallbacks) -> list[str]:
    """A signal has nobody to answer, so each verdict is logged and left in the history."""

    async def offer(body: Json) -> str:
        try:
            check_callback(body)
            check_limits(body, "The callback")
            if is_pending(body):
                raise BadValue("It still says `pending`.")
            return (await services.store.write(waits.offer, request.tenant, body, run_id=request.run_id)).status
        except Unavailable:
            raise
        except StockpotError as error:
            log.warning("Run %s ignored a `resume` signal (%s): %s", request.run_id, error.code, error.message)
            return f"ignored: {error.message}"

    return [await offer(body) for body in request.bodies]
