"""The backends that the operator offers, and how they are doing.

Their configuration may hold credentials, so it stays in its file.
"""

from sqlalchemy import Connection, delete, insert, select

from stockpot import api
from stockpot.agents.profiles import Fleet
from stockpot.store.agents import runners as fleet_runners
from stockpot.store.tables import backends, runners


def publish(db: Connection, fleet: Fleet) -> None:
    db.execute(delete(backends))
    for name, profile in fleet.backends.items():
        row = {"adapter": profile.adapter, "capacity": profile.capacity, "capabilities": profile.capabilities}
        db.execute(insert(backends).values(name=name, **row))


def list_all(db: Connection) -> api.Backends:
    return api.Backends(
        backends=[
            api.Backend(**row._mapping, in_use=fleet_runners.in_use(db, backend=row.name), health=_health(db, row.name))
            for row in db.execute(select(backends).order_by(backends.c.name)).all()
        ]
    )


def _health(db: Connection, name: str) -> str:
    """By the last runner that tried it."""
    query = select(runners.c.state).where(runners.c.backend == name, runners.c.state != "starting")
    state = db.scalar(query.order_by(runners.c.created_at.desc()).limit(1))
    return "unknown" if state is None else "failing" if state == "failed" else "healthy"
