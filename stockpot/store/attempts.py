"""The beginning of each attempt at a run: the first, a retry, or a restore."""

import time
from dataclasses import replace

from sqlalchemy import Connection

from stockpot.engine.happenings import CommandArrived
from stockpot.engine.rewind import Past, Rewound, resumed_state, rewind
from stockpot.engine.state import Identity, RunState
from stockpot.errors import Conflict
from stockpot.events import ENDED
from stockpot.language.inputs import with_defaults
from stockpot.language.plan import Plan
from stockpot.protocol import Handover, OpenRun
from stockpot.settings import Settings
from stockpot.store import nodes, outbox, plans, runs, slots
from stockpot.store.sql import AnyRow


def claim(db: Connection, request: OpenRun, settings: Settings) -> Handover | None:
    """Give the run to this execution. None if there is no such run."""
    run = runs.find(db, request.run_id)
    if run is None:
        return None
    is_free = run.execution is None and run.status not in ENDED and run.recipe == request.recipe
    if run.execution != request.execution and not is_free:
        raise Conflict(
            f"There is already a run `{run.id}`. Choose another workflow id, or use `stockpot runs retry`.",
            code="run_exists",
        )
    runs.change(db, run.id, execution=request.execution, start_after=None)
    plan = runs.plan_of(db, run)
    identity = Identity(
        run.id, run.tenant, run.attempt, settings.public_url.rstrip("/"), run.callback_secret, run.lineage
    )
    snapshot = runs.value(db, run.id, "snapshot") if run.attempt > 1 or run.restored_from else None
    state = replace(snapshot, identity=identity) if snapshot else RunState(identity, runs.value(db, run.id, "input"))
    commands = [
        CommandArrived(row.id, row.type, row.payload or {}) for row in outbox.hand_over(db, run.id, run.attempt)
    ]
    return Handover(plan, state, settings.history_events, commands, not slots.ask(db, run, plan.program, state.input))


def reopen(db: Connection, run: AnyRow, plan_digest: str, version: int | None, start: str | None = None) -> None:
    """Make an ended run pending again, as its next attempt."""
    prepare(db, run, plan_digest, start=start)
    runs.change_values(db, run.id, output=None)
    cleared = dict.fromkeys(("execution", "error", "finished_at"))
    attempt = {"attempt": run.attempt + 1, "plan": plan_digest, "version": version}
    runs.change(db, run.id, status="pending", start_after=time.time() + runs.START_PATIENCE, **attempt, **cleared)


def preview(db: Connection, run: AnyRow, plan: Plan, start: str | None) -> Rewound:
    return rewind(_past(db, run), plan, start=start)


def _past(db: Connection, run: AnyRow) -> Past:
    children = [replace(child.link, status=child.status) for child in runs.children(db, run.id)]
    return Past(runs.plan_of(db, run), nodes.records(db, run.id), children, runs.value(db, run.id, "mailbox") or {})


def prepare(
    db: Connection, run: AnyRow, plan_digest: str, *, start: str | None = None, restoring: bool = False
) -> None:
    """Drop the records that do not hold any more, and store the snapshot that the attempt starts from."""
    past, plan = _past(db, run), plans.load(db, plan_digest, run.recipe)
    rewound = rewind(past, plan, start=start, restoring=restoring)
    dropped = [path for path in past.records if not rewound.keeps_record(path)]
    nodes.forget(db, run.id, dropped)
    nodes.save(db, run.id, [rewound.carried(past.records[path]) for path in dropped if path in rewound.kept], {})
    input = runs.value(db, run.id, "input")
    if plan_digest != run.plan:
        input = with_defaults(plan.program, input)
    state = resumed_state(Identity(run.id), input, past, plan, rewound, restoring)
    runs.change_values(db, run.id, input=input, snapshot=state)
