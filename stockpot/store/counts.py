"""Figures over all tenants, for metrics."""

from sqlalchemy import Connection, func, select

from stockpot.store.runs import LIVE
from stockpot.store.tables import runs


def live_runs(db: Connection) -> tuple[dict[str, int], int]:
    """By status, including those that no run has, and how many are in trouble."""
    rows = db.execute(select(runs.c.status, func.count()).where(runs.c.status.in_(LIVE)).group_by(runs.c.status)).all()
    in_trouble = db.execute(select(func.count(runs.c.id)).where(runs.c.trouble.is_not(None))).scalar_one()
    return dict.fromkeys(LIVE, 0) | {row[0]: row[1] for row in rows}, in_trouble
