"""Hands to Temporal what the store has accepted. Whatever fails here stays in the store for the next try."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Collection
from contextlib import suppress
from typing import Any

from sqlalchemy import Connection
from temporalio.client import Client
from temporalio.common import WorkflowIDConflictPolicy, WorkflowIDReusePolicy
from temporalio.exceptions import WorkflowAlreadyStartedError
from temporalio.service import RPCError, RPCStatusCode

from stockpot.events import ENDED
from stockpot.store import abandoned, deliveries, inbox, runs, schedules, wakeups
from stockpot.store.database import Store
from stockpot.store.sql import AnyRow
from stockpot.temporal.eager import eager_starts
from stockpot.temporal.namespace import Namespace
from stockpot.temporal.schedules import sync
from stockpot.values import Json
from stockpot.wire import protocol

log = logging.getLogger(__name__)

PATIENCE = 3.0
_REMEMBERED = 10_000


class Dispatcher:
    def __init__(self, store: Store, temporal: Client, namespace: Namespace, payload_key: str) -> None:
        """`payload_key` is the id of the key that `temporal` encrypts with."""
        self._store, self._temporal, self._namespace, self._payload_key = store, temporal, namespace, payload_key
        self._sent: set[tuple[str, float]] = set()

    async def start(self, run: AnyRow, input: Json = None) -> None:
        """A caller that has the run's `input` at hand saves it from being read."""
        if run.status in ENDED or run.execution is not None:
            return
        is_started = await self._try(f"start run {run.id}", self._start(run, input))
        # A worker that claims the run notes its start too, so the usual start saves itself a transaction.
        if run.start_after is not None and run.start_after <= time.time():
            await self._store.write(runs.mark_started if is_started else runs.start_later, run.id, run.attempt)

    async def _start(self, run: AnyRow, input: Json) -> bool:
        first = bool(run.attempt == 1)
        reuse = WorkflowIDReusePolicy.REJECT_DUPLICATE if first else WorkflowIDReusePolicy.ALLOW_DUPLICATE
        try:
            with eager_starts(self._temporal).one() as is_eager:
                await self._start_workflow(run, input, id_reuse_policy=reuse, request_eager_start=is_eager)
        except WorkflowAlreadyStartedError:
            if not first:  # this may be the attempt before, still closing
                await self._store.write(runs.start_later, run.id, run.attempt)
            return first
        return True

    async def start_again(self, run: AnyRow, *, terminating: bool) -> None:
        """Temporal ends the old execution and starts the new one in one step, so nobody sees the run as ended."""
        conflict = WorkflowIDConflictPolicy.TERMINATE_EXISTING if terminating else WorkflowIDConflictPolicy.USE_EXISTING
        wake_up = {"start_signal": protocol.RESUME_SIGNAL, "start_signal_args": protocol.WAKE_UP}
        await self._start_workflow(run, id_conflict_policy=conflict, **(wake_up if run.kind == "recipe" else {}))

    async def _start_workflow(self, run: AnyRow, input: Json = None, **options: Any) -> None:
        if input is None:
            input = await self._store.read(runs.value, run.id, "input")
        memo = {protocol.TENANT_MEMO: run.tenant}
        await self._temporal.start_workflow(
            run.recipe, input, id=run.id, task_queue=protocol.TASK_QUEUE, memo=memo, **options
        )

    async def deliver(self, run_ids: Collection[str]) -> None:
        """Wake these runs, unless this process has done so since they last read their inboxes to the end."""
        if not run_ids:
            return
        if len(self._sent) > _REMEMBERED:
            self._sent.clear()
        unsent = [
            each
            for each in await self._store.read(wakeups.of_runs, run_ids)
            if (each.run_id, each.since) not in self._sent
        ]
        self._sent.update((each.run_id, each.since) for each in unsent)
        await asyncio.gather(*map(self._wake, unsent))

    async def deliver_overdue(self) -> list[AnyRow]:
        """Each is put off whatever comes of it, so that those which cannot be sent do not keep the others waiting."""

        def note(db: Connection, outcomes: list[tuple[AnyRow, bool]]) -> None:
            for wakeup, was_sent in outcomes:
                if was_sent and wakeup.status in ENDED:
                    wakeups.clear(db, wakeup.run_id)
                    continue
                wakeups.put_off(db, wakeup, was_sent=was_sent)
                if was_sent and wakeup.kind == "recipe":
                    inbox.mark_delivered(db, wakeup.run_id)

        if strays := await self._store.read(wakeups.missing):
            await self._store.write(wakeups.ask, *strays)
        if due := await self._store.read(wakeups.due):
            await self._store.write(note, list(zip(due, await asyncio.gather(*map(self._wake, due)), strict=True)))
        return due

    async def _wake(self, wakeup: AnyRow) -> bool:
        return await self._try(f"wake run {wakeup.run_id}", self._send(wakeup))

    async def _send(self, wakeup: AnyRow) -> bool:
        workflow = self._temporal.get_workflow_handle(wakeup.run_id)
        try:
            if wakeup.cancels:  # Temporal shows a workflow as canceled only if it was asked to be
                await self._cancel(wakeup.run_id, wakeup.attempt)
            if wakeup.kind == "agent":
                await workflow.signal(protocol.NUDGE_SIGNAL)
            elif not wakeup.cancels or await self._is_cleaning_up(wakeup.run_id):
                await workflow.signal(protocol.RESUME_SIGNAL, args=protocol.WAKE_UP)
        except RPCError as error:
            if error.status != RPCStatusCode.NOT_FOUND:
                raise
            if wakeup.cancels and await self._namespace.has_the_runs():  # there is nobody else to end the run
                await self._store.write(abandoned.cancel, wakeup.run_id, wakeup.attempt)
            return bool(wakeup.status in ENDED)
        return True

    async def _is_cleaning_up(self, run_id: str) -> bool:
        """Such a run has had a request to cancel, and a second one wakes nothing."""
        standing = await self._store.read(runs.value, run_id, "standing")
        return bool(standing and standing.canceled)

    async def cancel_again(self, run_id: str, attempt: int) -> None:
        """Only asks Temporal, for a run whose current execution may not be the one that was asked before."""
        await self._cancel(run_id, attempt)

    async def _cancel(self, run_id: str, attempt: int) -> None:
        """This process may be held up at any point, and a retry's workflow has the same id."""
        found = await self._temporal.get_workflow_handle(run_id).describe()
        if (await self._store.read(runs.get, None, run_id)).attempt != attempt:
            return
        try:
            first = found.raw_info.first_run_id
            await self._temporal.get_workflow_handle(run_id, first_execution_run_id=first).cancel()
        except RPCError as error:
            if error.status != RPCStatusCode.NOT_FOUND:
                raise
            await self._cancel(run_id, attempt)  # Temporal also says so if another execution has just taken its place

    async def start_deliveries(self) -> None:
        unstarted = await self._store.read(deliveries.unstarted)
        await asyncio.gather(*(self._try(f"start delivery {each.id}", self.start_delivery(each)) for each in unstarted))

    async def start_delivery(self, delivery: AnyRow, *, terminating: bool = False) -> bool:
        conflict = WorkflowIDConflictPolicy.TERMINATE_EXISTING if terminating else WorkflowIDConflictPolicy.FAIL
        with suppress(WorkflowAlreadyStartedError):
            await self._temporal.start_workflow(
                protocol.DELIVERY_WORKFLOW,
                delivery.id,
                id=f"{protocol.DELIVERY_PREFIX}{delivery.id}-{delivery.round}",
                task_queue=protocol.TASK_QUEUE,
                id_conflict_policy=conflict,
                static_summary=f"the end of run {delivery.run_id}",
            )
        await self._store.write(deliveries.mark_started, delivery.id, delivery.round)
        return True

    async def renew_schedules(self) -> None:
        """Have those written again that are under another payload key than this process's."""
        await self._store.write(schedules.want_under, self._payload_key)

    async def sync_schedules(self, *, after: float = 0) -> None:
        """With `after`, only those that nobody else has sent or changed in that many seconds."""
        rows = await self._store.read(schedules.unsynced)
        if rows and after:
            await asyncio.sleep(after)
            rows = await self._store.read(schedules.unchanged, rows)
        for row in rows:
            await self._try(f"set the schedules of {row.recipe}", self._sync(row))

    async def _sync(self, row: AnyRow) -> bool:
        await sync(self._temporal, row)
        await self._store.write(schedules.mark_sent, row, self._payload_key)
        return True

    async def _try(self, what: str, sending: Awaitable[bool]) -> bool:
        try:
            async with asyncio.timeout(PATIENCE):
                return await sending
        except Exception as error:
            log.warning("Could not %s, and will try again: %s", what, str(error)[:200] or "Temporal does not answer")
            return False
