"""The local activity with which an execution gets its run from the store: new, or as far as it has got."""

import asyncio
import time
from dataclasses import replace

from temporalio import activity
from temporalio.exceptions import ApplicationError, ApplicationErrorCategory

from activities.bookkeeping import not_for_ever, offer_by_hand
from activities.calling import Calling
from activities.head_start import can_have_one, head_start
from stockpot.engine.revival import revive
from stockpot.errors import StockpotError, Unavailable
from stockpot.language.inputs import accept_input
from stockpot.store import claims, inbox, runs
from stockpot.temporal import histories
from stockpot.values import check_limits
from stockpot.wire import protocol
from stockpot.wire.protocol import Handover, OpenRun, Recovery


class Opening:
    def __init__(self, calling: Calling) -> None:
        self._calling, self._services, self._store = calling, calling.services, calling.services.store

    @activity.defn(name=protocol.OPEN_RUN)
    async def open_run(self, request: OpenRun) -> Handover:
        began = time.monotonic()
        with not_for_ever():
            handover, leftovers = await self._claim(request)
            await self._services.namespace.note_claim()
            if handover.mail.cancels:
                await self._services.dispatcher.deliver([request.run_id])
            # An attempt that had to wait for the store does not know what time it is in the workflow.
            if request.now is not None and activity.info().attempt == 1 and can_have_one(handover):
                return await head_start(handover, request.now + time.monotonic() - began, self._calling)
            return await self._revived(handover, leftovers) if handover.state.revived else handover

    async def _claim(self, request: OpenRun) -> tuple[Handover, histories.Leftovers]:
        ready: Recovery | None = None
        leftovers = histories.Leftovers()
        try:
            while True:
                match await self._store.write(claims.claim, request, self._services.settings, ready):
                    case Handover() as handover:
                        return handover, leftovers
                    case Recovery() as due:
                        ready, leftovers = due, await self._salvage(request, due)
                    case None:
                        await self._register(request)
        except Unavailable:
            raise
        except StockpotError as error:
            benign = ApplicationErrorCategory.BENIGN
            raise ApplicationError(error.message, type=error.code, non_retryable=True, category=benign) from None

    async def _register(self, request: OpenRun) -> None:
        """The run was started from Temporal's own tools, and this is the first that Stockpot hears of it."""
        check_limits(request.input, "The input")
        plan = await self._services.library.plan(request.tenant, request.recipe)
        input = accept_input(plan.program, request.input)
        await self._store.write(runs.create, request.tenant, plan, input, id=request.run_id, start_after=None)

    async def _salvage(self, request: OpenRun, recovery: Recovery) -> histories.Leftovers:
        """Put in the store what only the old execution had heard of."""
        temporal = self._services.temporal
        latest = await histories.describe(temporal, request.run_id)
        if latest is None or latest.run_id != request.current or request.current == recovery.replaces:
            raise Unavailable("The run is being started again, in another execution.")
        if recovery.salvage is None:
            return histories.Leftovers()
        leftovers = await histories.leftovers(temporal, request.run_id, recovery.salvage)
        await offer_by_hand(
            self._services, protocol.OfferCallbacks(request.run_id, request.tenant, leftovers.callbacks)
        )
        if leftovers.is_canceled:
            await self._store.write(inbox.add, request.run_id, "cancel", {})
        return leftovers

    async def _revived(self, handover: Handover, leftovers: histories.Leftovers) -> Handover:
        identity = handover.state.identity
        remains = await self._store.read(claims.remains, identity.id)
        state = await asyncio.to_thread(revive, handover.plan, identity, remains, time.time())
        running = {path for path, record in remains.records.items() if record.status == "running"}
        messages = [*(each for each in leftovers.results if each.path in running), *handover.mail.messages]
        return replace(handover, state=state, mail=replace(handover.mail, messages=messages))
