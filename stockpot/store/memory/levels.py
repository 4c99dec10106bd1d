"""Keeps the cost of remembering an item from growing with what is remembered.

Marks are random, so among a million each new one would land on a page of its own, and SQLite writes whole pages. New
marks therefore go to a small level, where they share pages. They move on to the large one a stretch of neighbours at a
time, so they share pages there too. PostgreSQL logs rows, and has no need of this.
"""

from sqlalchemy import Connection, func, literal_column, select, update

from stockpot.store.tables import seen

RECENT, SETTLED = 0, 1
EITHER = seen.c.level.in_([literal_column(str(RECENT)), literal_column(str(SETTLED))])
"""It leaves no row out, but lets the index be used for the mark."""

_MOST_RECENT = 75_000  # at which 10,000 new marks among a million write as many pages in one level as in the other


def settle(db: Connection, memory: int, after: str, size: int, added: int) -> str:
    """Makes room for the marks that were added. Gives the mark after which the next stretch begins."""
    if db.dialect.name != "sqlite" or size <= _MOST_RECENT:
        return after
    recent = (seen.c.memory == memory, seen.c.level == RECENT)
    # A database that came from PostgreSQL catches up bit by bit.
    counted = select(seen.c.level).where(*recent).limit(_MOST_RECENT + 2 * added).subquery()
    excess = db.execute(select(func.count()).select_from(counted)).scalar_one() - _MOST_RECENT
    if excess <= 0:
        return after
    onwards = (*recent, seen.c.mark > after)
    last: str | None = db.scalar(select(seen.c.mark).where(*onwards).order_by(seen.c.mark).offset(excess - 1).limit(1))
    db.execute(update(seen).where(*onwards, *([seen.c.mark <= last] if last else [])).values(level=SETTLED))
    return last or ""
