"""The ends that watchers have yet to start on.

A row is written in the transaction that ends a run, and removed in the one that makes the watcher's run under its id.
"""

import time
from dataclasses import dataclass, replace

from sqlalchemy import Connection, delete, insert, select, update

from stockpot.engine.state import Ending, derive_key
from stockpot.language.ends import Chain, End
from stockpot.language.plan import Plan
from stockpot.language.starts import Start
from stockpot.store import pieces, recipes, runs, watchers
from stockpot.store.deliveries import as_sent
from stockpot.store.packing import Packer, unpack
from stockpot.store.sql import AnyRow
from stockpot.store.tables import watched_ends
from stockpot.values import Json, dumps, read_as

_A_PASS = 20
_AFTER_A_FAULT = 5.0


@dataclass(frozen=True)
class Watched:
    """An end, with its watcher as that is stored now. One that has been deleted has no version and no starts."""

    id: str
    tenant: str
    recipe: str
    version: int | None
    starts: list[Start]
    end: End
    fields: dict[str, Json]


@dataclass(frozen=True)
class NewRun:
    plan: Plan
    input: Json
    lineage: list[str]


def note(db: Connection, run: AnyRow, ending: Ending, now: float) -> None:
    if run.kind != "recipe" or not (watching := watchers.of_tenant(db, run.tenant)):
        return
    is_a_namesake = run.version is None and recipes.version_of(db, run.tenant, run.recipe) is not None
    end = End(ending.status, None if is_a_namesake else run.recipe, Chain.of(run.lineage))
    if not any(end.starts_of(name, starts) for name, starts in watching.items()):
        return
    end = replace(end, chain=end.chain.through(*_recipes_up_from(db, run)))
    # A retry clears the run's output, and may come before the row is read.
    packer = Packer(db)
    fields = {"runId": run.id, "recipe": run.recipe, "status": ending.status, "output": packer.value(ending.output)}
    news = {"end": end, "fields": {**fields, "error": ending.error and as_sent(ending.error)}}
    for name, starts in watching.items():
        if end.starts_of(name, starts):
            id = derive_key(run.id, run.attempt, now, "watched by", name)
            row = {"id": id, "tenant": run.tenant, "recipe": name, "run_id": run.id, "due_at": time.time()}
            db.execute(insert(watched_ends).values(**row, news=news))
            packer.save(id)


def _recipes_up_from(db: Connection, run: AnyRow | None) -> list[str]:
    names = []
    while run:
        names.append(run.recipe)
        parent_id = runs.parent_ids(db, [run])[run.id]
        run = runs.find(db, parent_id) if parent_id else None
    return names


def due(db: Connection) -> list[str]:
    """In the order of the ends."""
    ids = select(watched_ends.c.id).where(watched_ends.c.due_at <= time.time())
    return list(db.scalars(ids.order_by(watched_ends.c.due_at).limit(_A_PASS)))


def find(db: Connection, id: str) -> Watched | None:
    if (row := db.execute(select(watched_ends).where(watched_ends.c.id == id)).first()) is None:
        return None
    version = recipes.version_of(db, row.tenant, row.recipe)
    starts = watchers.of_tenant(db, row.tenant).get(row.recipe, []) if version else []
    fields = row.news["fields"] | {"output": unpack(db, None, row.news["fields"]["output"])}
    return Watched(id, row.tenant, row.recipe, version, starts, read_as(End, dumps(row.news["end"])), fields)


def settle(db: Connection, watched: Watched, new: NewRun | None) -> AnyRow | None:
    """Gives the run, if this call made it. If the watcher has changed since it was read, the end stays due."""
    if recipes.version_of(db, watched.tenant, watched.recipe) != watched.version:
        return None
    if not db.scalar(delete(watched_ends).where(watched_ends.c.id == watched.id).returning(watched_ends.c.id)):
        return None
    pieces.release(db, [watched.id])
    return runs.create(db, watched.tenant, new.plan, new.input, id=watched.id, lineage=new.lineage) if new else None


def put_off(db: Connection, id: str) -> None:
    db.execute(update(watched_ends).where(watched_ends.c.id == id).values(due_at=time.time() + _AFTER_A_FAULT))
