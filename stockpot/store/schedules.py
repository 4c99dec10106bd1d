"""The cron starts that each recipe should have in Temporal, and whether it has them yet."""

from sqlalchemy import Connection, insert, select, update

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
    return list(db.execute(select(schedules).where(~schedules.c.is_synced).limit(50)))


def mark_sent(db: Connection, sent: AnyRow) -> None:
    """If the recipe changed meanwhile, what was sent may have overwritten something newer, so it is all sent again."""
    its = (schedules.c.tenant == sent.tenant, schedules.c.recipe == sent.recipe)
    now = db.execute(select(schedules).where(*its)).one()
    db.execute(update(schedules).where(*its).values(is_synced=(now.starts, now.most) == (sent.starts, sent.most)))
