"""Spaces the calls that share a throttle.

A call that comes too soon is given a turn at the end of the line, and comes again then. What counts in the end is when
the call before really went, so turns that fell into an outage do not all go at once after it.
"""

import math
import time
from dataclasses import dataclass

from sqlalchemy import Connection, delete, func, select

from stockpot.engine.step import Spacing
from stockpot.language.recipe import LONGEST_PERIOD
from stockpot.store.sql import in_batches, upsert
from stockpot.store.tables import throttles, turns

# Temporal's timers fire in bunches, up to a second late. So a call comes that much early, and sits out the rest.
_SECONDS_EARLY = 1.0
_SECONDS_TO_SIT, _SECONDS_TO_SIT_IN_TURN = 2.0, 3.0
# Requests take unequal times to arrive, so without a margin a service would see one too many in a period.
_MARGIN, _WIDEST_MARGIN = 0.03, 0.03


@dataclass(frozen=True)
class Turn:
    at: float
    is_taken: bool
    """If not, the call has to ask again then."""


def ask(db: Connection, spacing: Spacing, run_id: str, path: str) -> Turn:
    now, its = time.time(), (turns.c.run_id == run_id, turns.c.path == path)
    own = db.scalar(delete(turns).where(*its).returning(turns.c.due_at))
    used_at = db.scalar(select(throttles.c.used_at).where(throttles.c.throttle == spacing.throttle)) or -math.inf
    last = db.scalar(select(func.max(turns.c.due_at)).where(turns.c.throttle == spacing.throttle)) or -math.inf
    gap = spacing.seconds + min(spacing.seconds * _MARGIN, _WIDEST_MARGIN)
    free = max(now, used_at + gap)
    end_of_line = max(free, last + gap)
    if end_of_line - now <= _SECONDS_TO_SIT or (own and max(own, free) - now <= _SECONDS_TO_SIT_IN_TURN):
        statement = upsert(db, throttles).values(throttle=spacing.throttle, used_at=free)
        db.execute(statement.on_conflict_do_update(index_elements=["throttle"], set_={"used_at": free}))
        return Turn(free, is_taken=True)
    due_at = own if own and own - now > _SECONDS_TO_SIT_IN_TURN else end_of_line  # a recovered run can come early
    db.execute(turns.insert().values(run_id=run_id, path=path, throttle=spacing.throttle, due_at=due_at))
    return Turn(due_at - _SECONDS_EARLY, is_taken=False)


def leave(db: Connection, run_id: str, paths: list[str]) -> None:
    """These nodes will not come for their turns."""
    for some in in_batches(paths):
        db.execute(delete(turns).where(turns.c.run_id == run_id, turns.c.path.in_(some)))


def drop_old(db: Connection, now: float) -> None:
    db.execute(delete(throttles).where(throttles.c.used_at < now - LONGEST_PERIOD))
    db.execute(delete(turns).where(turns.c.due_at < now - LONGEST_PERIOD))
