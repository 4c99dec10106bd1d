"""Figures over all tenants, for metrics."""

from typing import get_args

from sqlalchemy import Connection, func, select

from stockpot.events import ENDED, RunStatus
from stockpot.store.tables import runs

_LIVE = [status for status in get_args(RunStatus) if status not in ENDED]


def live_runs(db: Connection) -> dict[str, int]:
    """By status, including those that no run has."""
    rows = db.execute(select(runs.c.status, func.count()).where(runs.c.status.in_(_LIVE)).group_by(runs.c.status))
    return dict.fromkeys(_LIVE, 0) | {row[0]: row[1] for row in rows}
