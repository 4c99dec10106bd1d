"""A recipe's cron starts, as Temporal Schedules. A schedule names only the recipe, so it starts the latest version."""

from datetime import timedelta

from temporalio.client import (
    Client,
    Schedule,
    ScheduleActionStartWorkflow,
    ScheduleAlreadyRunningError,
    ScheduleOverlapPolicy,
    SchedulePolicy,
    ScheduleSpec,
    ScheduleUpdate,
    ScheduleUpdateInput,
)
from temporalio.service import RPCError, RPCStatusCode

from stockpot.engine.state import derive_key
from stockpot.language.cron import spelled_out
from stockpot.language.starts import Start
from stockpot.store.sql import AnyRow
from stockpot.wire import protocol

# After an outage, starts that were missed longer ago than this are dropped.
_CATCH_UP = timedelta(hours=1)


def schedule_id(tenant: str, recipe: str, index: int) -> str:
    return f"stockpot:{tenant}:{recipe}:{index}"


async def sync(temporal: Client, row: AnyRow) -> None:
    for index in range(row.most):
        id = schedule_id(row.tenant, row.recipe, index)
        if index < len(row.starts):
            await _put(temporal, id, _schedule(row, id, row.starts[index]))
            continue
        try:
            await temporal.get_schedule_handle(id).delete()
        except RPCError as error:
            if error.status != RPCStatusCode.NOT_FOUND:
                raise


def _schedule(row: AnyRow, id: str, start: Start) -> Schedule:
    action = ScheduleActionStartWorkflow(
        row.recipe,
        start.input,
        id=f"{row.recipe}-{derive_key(id)[:8]}",  # Temporal adds the time
        task_queue=protocol.TASK_QUEUE,
        memo={protocol.TENANT_MEMO: row.tenant},
    )
    spec = ScheduleSpec(cron_expressions=[spelled_out(start.cron or "")], time_zone_name=start.timezone)
    return Schedule(
        action, spec, SchedulePolicy(ScheduleOverlapPolicy[start.overlap.upper()], catchup_window=_CATCH_UP)
    )


async def _put(temporal: Client, id: str, schedule: Schedule) -> None:
    def keeping_a_pause(current: ScheduleUpdateInput) -> ScheduleUpdate:
        schedule.state = current.description.schedule.state
        return ScheduleUpdate(schedule)

    try:
        await temporal.create_schedule(id, schedule)
    except ScheduleAlreadyRunningError:
        await temporal.get_schedule_handle(id).update(keeping_a_pause)
