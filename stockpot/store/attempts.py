"""The beginning of each attempt at a run: the first, a retry, or a restore."""

import time
from dataclasses import replace

from sqlalchemy import Connection

from stockpot.engine.rewind import Past, Rewound, resumed_state, rewind
from stockpot.engine.state import Identity
from stockpot.language.inputs import with_defaults
from stockpot.language.plan import Plan
from stockpot.store import inbox, nodes, plans, runs, waits
from stockpot.store.sql import AnyRow


def reopen(db: Connection, run: AnyRow, plan_digest: str, version: int | None, start: str | None = None) -> None:
    """Make an ended run pending again, as its next attempt."""
    prepare(db, run, plan_digest, start=start)
    runs.change_values(db, run.id, output=None)
    inbox.reopen_events(db, run.id)
    cleared = dict.fromkeys(("execution", "stamp", "error", "cleanup_errors", "finished_at"))
    attempt = {"attempt": run.attempt + 1, "plan": plan_digest, "version": version, "recoveries": 0}
    attempt["former_execution"] = run.execution or run.former_execution
    runs.change(db, run.id, status="pending", start_after=time.time() + runs.START_PATIENCE, **attempt, **cleared)


def preview(db: Connection, run: AnyRow, plan: Plan, start: str | None) -> Rewound:
    return rewind(_past(db, run), plan, start=start)


def _past(db: Connection, run: AnyRow) -> Past:
    children = [replace(child.link, status=child.status) for child in runs.children(db, run.id)]
    records = nodes.records(db, run.id)
    answered = frozenset(each.key for each in records.values() if waits.was_answered(db, run, each))
    return Past(runs.plan_of(db, run), records, children, runs.value(db, run.id, "mailbox") or {}, answered)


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
