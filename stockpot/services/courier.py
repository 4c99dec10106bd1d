"""Hands to Temporal what the store has accepted. Whatever fails here stays in the store for the next try."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Awaitable, Collection
from contextlib import suppress
from typing import Any

from temporalio.client import Client, WorkflowHandle
from temporalio.common import WorkflowIDReusePolicy
from temporalio.exceptions import WorkflowAlreadyStartedError
from temporalio.service import RPCError, RPCStatusCode

from stockpot import protocol
from stockpot.engine.happenings import CommandArrived
from stockpot.engine.state import Ending
from stockpot.events import ENDED
from stockpot.services.schedules import sync
from stockpot.store import abandoned, deliveries, outbox, runs, schedules
from stockpot.store.database import Store
from stockpot.store.sql import AnyRow

log = logging.getLogger(__name__)

PATIENCE = 3.0


class Courier:
    def __init__(self, store: Store, temporal: Client) -> None:
        self._store = store
        self._temporal = temporal

    async def start(self, run: AnyRow) -> None:
        if run.status not in ENDED and run.execution is None:
            await self._try(f"start run {run.id}", self._start(run))

    async def _start(self, run: AnyRow) -> None:
        first = run.attempt == 1
        try:
            await self._temporal.start_workflow(
                run.recipe,
                await self._store.read(runs.value, run.id, "input"),
                id=run.id,
                task_queue=protocol.TASK_QUEUE,
                memo={protocol.TENANT_MEMO: run.tenant},
                id_reuse_policy=WorkflowIDReusePolicy.REJECT_DUPLICATE
                if first
                else WorkflowIDReusePolicy.ALLOW_DUPLICATE,
            )
        except WorkflowAlreadyStartedError:
            if not first:  # this may be the attempt before, still closing
                await self._store.write(runs.start_later, run.id, run.attempt)
                return
        # A worker that claims the run notes this too, so the usual start saves itself a transaction.
        if run.start_after is not None and run.start_after <= time.time():
            await self._store.write(runs.mark_started, run.id, run.attempt)

    async def deliver(self, run_ids: Collection[str] | None = None) -> None:
        """Send the outbox of these runs, or of all. Each run's messages go in order."""
        if run_ids is not None and not run_ids:
            return
        by_run: dict[str, list[AnyRow]] = defaultdict(list)
        for message in await self._store.read(outbox.undelivered, run_ids):
            by_run[message.run_id].append(message)
        sent = [id for ids in await asyncio.gather(*map(self._send_in_order, by_run.values())) for id in ids]
        if sent:
            await self._store.write(outbox.mark_delivered, sent)

    async def _send_in_order(self, messages: list[AnyRow]) -> list[str]:
        sent = []
        for message in messages:
            if not await self._try(f"send {message.type} to run {message.run_id}", self._send(message)):
                break
            sent.append(message.id)
        return sent

    async def _send(self, message: AnyRow) -> None:
        workflow = self._temporal.get_workflow_handle(message.run_id)
        if message.type == outbox.CALLBACK:
            await workflow.signal(protocol.RESUME_SIGNAL, args=[message.payload["body"], message.payload["key"]])
        elif message.type == outbox.CHILD_NEWS:
            await workflow.signal(protocol.CHILD_SIGNAL, message.payload)
        elif message.type == outbox.NUDGE:
            await _nudge(workflow, is_canceled=message.run_status == "canceled")
        elif message.type != "cancel":
            await workflow.signal(
                protocol.COMMAND_SIGNAL, CommandArrived(message.id, message.type, message.payload or {})
            )
        else:
            try:
                await workflow.cancel()
            except RPCError as error:
                if error.status != RPCStatusCode.NOT_FOUND:
                    raise
                # Temporal has no such workflow any more, so there is nobody else to end the run.
                await self._store.write(abandoned.close, message.run_id, message.attempt, Ending("canceled"))

    async def start_deliveries(self) -> None:
        for delivery in await self._store.read(deliveries.unstarted):
            if not await self._try(f"start delivery {delivery.id}", self._start_delivery(delivery)):
                return

    async def _start_delivery(self, delivery: AnyRow) -> None:
        with suppress(WorkflowAlreadyStartedError):
            await self._temporal.start_workflow(
                protocol.DELIVERY_WORKFLOW,
                delivery.id,
                id=f"delivery-{delivery.id}-{delivery.round}",
                task_queue=protocol.TASK_QUEUE,
                id_reuse_policy=WorkflowIDReusePolicy.REJECT_DUPLICATE,
                static_summary=f"the end of run {delivery.run_id}",
            )
        await self._store.write(deliveries.mark_started, delivery.id, delivery.round)

    async def sync_schedules(self) -> None:
        for row in await self._store.read(schedules.unsynced):
            if await self._try(f"set the schedules of {row.recipe}", sync(self._temporal, row)):
                await self._store.write(schedules.mark_sent, row)

    async def _try(self, what: str, sending: Awaitable[None]) -> bool:
        try:
            await asyncio.wait_for(sending, PATIENCE)
        except Exception as error:
            is_closing = isinstance(error, RPCError) and error.status == RPCStatusCode.NOT_FOUND
            level = logging.DEBUG if is_closing else logging.WARNING
            log.log(level, "Could not %s, and will try again: %s", what, str(error)[:200] or "Temporal does not answer")
            return False
        return True


async def _nudge(scheduler: WorkflowHandle[Any, Any], *, is_canceled: bool) -> None:
    try:
        # Temporal shows a workflow as canceled only if it was asked to be.
        await (scheduler.cancel() if is_canceled else scheduler.signal(protocol.NUDGE_SIGNAL))
    except RPCError as error:
        if error.status != RPCStatusCode.NOT_FOUND:
            raise
