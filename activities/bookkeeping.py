"""The local activities through which a workflow reads and writes the store."""

import logging

from temporalio import activity
from temporalio.exceptions import ApplicationError, ApplicationErrorCategory

from stockpot import protocol
from stockpot.callbacks import check_callback, is_pending
from stockpot.engine.step import Journal
from stockpot.errors import BadValue, StockpotError, Unavailable
from stockpot.language.inputs import accept_input
from stockpot.protocol import ExpireWait, Handover, OfferCallback, OpenRun, Receipt
from stockpot.services import Services
from stockpot.store import attempts, journal, runs, waits
from stockpot.values import check_limits

log = logging.getLogger(__name__)


class Bookkeeping:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._store = services.store

    @activity.defn(name=protocol.OPEN_RUN)
    async def open_run(self, request: OpenRun) -> Handover:
        try:
            while not (handover := await self._store.write(attempts.claim, request, self._services.settings)):
                await self._register(request)
        except Unavailable:
            raise
        except StockpotError as error:
            benign = ApplicationErrorCategory.BENIGN
            raise ApplicationError(error.message, type=error.code, non_retryable=True, category=benign) from None
        if handover.commands:
            await self._services.courier.deliver([request.run_id])
        return handover

    async def _register(self, request: OpenRun) -> None:
        """The run was started from Temporal's own tools, and this is the first that Stockpot hears of it."""
        check_limits(request.input, "The input")
        plan = await self._services.library.plan(request.tenant, request.recipe)
        input = accept_input(plan.program, request.input)
        await self._store.write(runs.create, request.tenant, plan, input, id=request.run_id, start_after=None)

    @activity.defn(name=protocol.RECORD)
    async def record(self, entry: Journal) -> Receipt:
        return await record(self._services, entry)

    @activity.defn(name=protocol.OFFER_CALLBACK)
    async def offer_callback(self, request: OfferCallback) -> str:
        """A signal has nobody to answer, so the verdict is logged and left in the history."""
        try:
            check_callback(request.body)
            check_limits(request.body, "The callback")
            if is_pending(request.body):
                raise BadValue("It still says `pending`.")
            offered = await self._store.write(waits.offer, request.tenant, request.body, run_id=request.run_id)
        except Unavailable:
            raise
        except StockpotError as error:
            log.warning("Run %s ignored a `resume` signal (%s): %s", request.run_id, error.code, error.message)
            return f"ignored: {error.message}"
        await self._services.courier.deliver(offered.woken)
        return offered.status

    @activity.defn(name=protocol.EXPIRE_WAIT)
    async def expire_wait(self, request: ExpireWait) -> bool:
        return await self._store.write(waits.expire, request.run_id, request.key)


async def record(services: Services, entry: Journal) -> Receipt:
    recorded = await services.store.write(journal.record, entry)
    await services.courier.deliver(recorded.woken)
    if recorded.has_delivery:
        await services.courier.start_deliveries()
    return recorded.receipt
