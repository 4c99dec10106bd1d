"""What a run waits for, in itself and in the runs below it whose ends it awaits."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, select

from stockpot.events import ENDED
from stockpot.store import inbox, runs, waits
from stockpot.store.sql import AnyRow
from stockpot.store.tables import commands, nodes
from stockpot.store.tables import runs as table

_MOST_RUNS = 500
_MOST_NODES = 1_000


@dataclass(frozen=True)
class Awaited:
    waits: list[AnyRow]
    last_seq: int
    is_at_rest: bool
    """It has ended, or is paused with no answer or command on its way to it or to a run below.

    Beside an open wait, a run that only sleeps until after the `horizon` counts as paused.
    """


def of(db: Connection, tenant: str, id: str, horizon: float | None = None) -> Awaited:
    family = _family(db, tenant, id)
    run, ids = family[0], [each.id for each in family]
    if run.status in ENDED:
        return Awaited([], run.last_seq, True)
    found = waits.of_runs(db, ids)
    moving = [each for each in (family[:1] if run.held else family) if each.status != "paused"]
    is_still = not moving or (bool(found) and horizon is not None and _only_sleep(db, moving, ids, horizon))
    if not is_still or db.scalar(select(commands.c.id).where(commands.c.run_id.in_(ids), inbox.UNREAD).limit(1)):
        return Awaited(found, run.last_seq, False)
    # A step may have taken in its mail between those two looks.
    return Awaited(found, run.last_seq, _marks(_family(db, tenant, id)) == _marks(family))


def _only_sleep(db: Connection, moving: list[AnyRow], family: list[str], horizon: float) -> bool:
    """Whether each node that is under way waits, has a later timer, or only holds other nodes or a run."""
    its = (nodes.c.owner_id.in_([each.id for each in moving]), nodes.c.status.in_(("running", "retrying", "paused")))
    rows = db.execute(select(nodes.c.owner_id, nodes.c.path, nodes.c.glance).where(*its).limit(_MOST_NODES)).all()
    if len(rows) == _MOST_NODES or any(each.status != "running" for each in moving):
        return False
    holders = {(run, path[:end]) for run, path, _ in rows for end, sign in enumerate(path) if sign in ".["}
    times = [
        glance.due_at
        for run, path, glance in rows
        if glance.status != "paused" and (run, path) not in holders and glance.child_run_id not in family
    ]
    # With no timer at all, the runs are about to pause or to go on.
    return bool(times) and all(due and datetime.fromisoformat(due).timestamp() > horizon for due in times)


def _family(db: Connection, tenant: str, id: str) -> list[AnyRow]:
    family = level = [runs.get(db, tenant, id)]
    while level and len(family) < _MOST_RUNS:
        below = select(table).where(table.c.parent_id.in_([each.id for each in level]), table.c.status.in_(runs.LIVE))
        live = db.execute(below.order_by(table.c.created_at, table.c.id).limit(_MOST_RUNS - len(family)))
        level = [each for each in live if each.link.wait]
        family = family + level
    return family


def _marks(family: list[AnyRow]) -> list[tuple[str, int, str]]:
    return [(each.id, each.step, each.status) for each in family]
