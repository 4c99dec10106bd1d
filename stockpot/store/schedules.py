"""The cron starts that each recipe should have in Temporal, and whether it has them yet."""

from sqlalchemy import Connection, func, insert, select, update

from stockpot.language.starts import Start
from stockpot.store.sql import AnyRow
from stockpot.store.tables import schedules


def want(db: Connection, tenant: str, recipe: str, starts: list[Start]) -> None:
    crons = [start for start in starts if start.cron]
    its = (schedules.c.tenant == tenant, schedules.c.recipe == recipe)
    row = db.execute(select(schedules).where(*its)).first()
    if row is None and crons:
        db.execute(
            insert(schedules).values(tenant=tenant, recipe=recipe, starts=crons, most=len(crons), is_synced=False)
        )
    elif row:
        db.execute(update(schedules).where(*its).values(starts=crons, most=max(row.most, len(crons)), is_synced=False))


def unsynced(db: Connection) -> list[AnyRow]:
    """In any order, so that those which Temporal refuses do not keep the others waiting."""
    return list(db.execute(select(schedules).where(~schedules.c.is_synced).order_by(func.random()).limit(50)))


def unchanged(db: Connection, rows: list[AnyRow]) -> list[AnyRow]:
    now = list(db.execute(select(schedules).where(schedules.c.recipe.in_([row.recipe for row in rows]))))
    return [row for row in rows if row in now]


def want_under(db: Connection, payload_key: str) -> None:
    """A schedule holds its input for ever, so it must be written again before the key that it is under is dropped."""
    db.execute(update(schedules).where(schedules.c.payload_key.is_distinct_from(payload_key)).values(is_synced=False))


def mark_sent(db: Connection, sent: AnyRow, payload_key: str) -> None:
    """If the recipe changed meanwhile, what was sent may have overwritten something newer, so it is all sent again."""
    its = (schedules.c.tenant == sent.tenant, schedules.c.recipe == sent.recipe)
    now = db.execute(select(schedules).where(*its)).one()
    is_synced = (now.starts, now.most) == (sent.starts, sent.most)
    db.execute(update(schedules).where(*its).values(is_synced=is_synced, payload_key=payload_key))
