"""Recipes and their versions. A deleted recipe keeps its numbers, so a version always means the same text."""

import time

from sqlalchemy import Connection, Select, bindparam, func, insert, select, update

from stockpot.errors import NotFound, suggest
from stockpot.language.plan import Program
from stockpot.store import schedules, watchers
from stockpot.store.prepared import Prepared
from stockpot.store.sql import AnyRow, digest_of
from stockpot.store.tables import recipes
from stockpot.values import Json

_SUMMARY = (recipes.c.name, recipes.c.version, recipes.c.description, recipes.c.created_at)
_VERSIONS = select(recipes.c.version).where(
    recipes.c.tenant == bindparam("tenant"), recipes.c.name == bindparam("name"), ~recipes.c.deleted
)
_LATEST_VERSION = Prepared(_VERSIONS.order_by(recipes.c.version.desc()).limit(1))
_THAT_VERSION = Prepared(_VERSIONS.where(recipes.c.version == bindparam("version")))


def _named(tenant: str, name: str) -> Json:
    return (recipes.c.tenant == tenant) & (recipes.c.name == name)


def put(db: Connection, tenant: str, name: str, source: str, value: Json, program: Program) -> int:
    """The version that holds this content. A change of comments or layout alone replaces the text and keeps it."""
    latest = db.execute(select(recipes).where(_named(tenant, name)).order_by(recipes.c.version.desc()).limit(1)).first()
    digest = digest_of(value)
    if latest and not latest.deleted and latest.digest == digest:
        db.execute(
            update(recipes).where(_named(tenant, name), recipes.c.version == latest.version).values(source=source)
        )
        return int(latest.version)
    version = latest.version + 1 if latest else 1
    row = {
        "digest": digest,
        "deleted": False,
        "created_at": time.time(),
        "description": program.description,
        "source": source,
    }
    schedules.want(db, tenant, name, program.starts)
    watchers.want(db, tenant, name, program.starts)
    db.execute(insert(recipes).values(tenant=tenant, name=name, version=version, **row))
    return version


def get(db: Connection, tenant: str, name: str, version: int | None = None) -> AnyRow:
    query = select(recipes).where(_named(tenant, name), ~recipes.c.deleted)
    if version is not None:
        query = query.where(recipes.c.version == version)
    if row := db.execute(query.order_by(recipes.c.version.desc()).limit(1)).first():
        return row
    if version is not None:
        latest = get(db, tenant, name).version
        raise NotFound(f"`{name}` has no version {version}. The latest is {latest}.", code="recipe_not_found")
    hint = suggest(name, names(db, tenant)) or " Store one with `stockpot push`."
    raise NotFound(f"There is no recipe `{name}`.{hint}", code="recipe_not_found")


def version_of(db: Connection, tenant: str, name: str, version: int | None = None) -> int | None:
    """Of the row that `get` would give."""
    query, wish = (_LATEST_VERSION, {}) if version is None else (_THAT_VERSION, {"version": version})
    found: int | None = query.scalar(db, tenant=tenant, name=name, **wish)
    return found


def names(db: Connection, tenant: str) -> list[str]:
    return list(db.scalars(select(recipes.c.name).where(recipes.c.tenant == tenant, ~recipes.c.deleted).distinct()))


def list_latest(db: Connection, tenant: str) -> list[AnyRow]:
    return list(db.execute(_latest(tenant)))


def mentioning(db: Connection, tenant: str, text: str, limit: int) -> list[str]:
    """The names of those whose latest version has this text."""
    return list(db.scalars(_latest(tenant).where(recipes.c.source.contains(text, autoescape=True)).limit(limit)))


def _latest(tenant: str) -> Select[*tuple[Json, ...]]:
    live = (recipes.c.tenant == tenant) & ~recipes.c.deleted
    latest = select(recipes.c.name, func.max(recipes.c.version).label("version")).where(live).group_by(recipes.c.name)
    newest = latest.subquery()
    joined = recipes.join(newest, (recipes.c.name == newest.c.name) & (recipes.c.version == newest.c.version))
    return select(*_SUMMARY).select_from(joined).where(live).order_by(recipes.c.name)


def versions(db: Connection, tenant: str, name: str) -> list[AnyRow]:
    get(db, tenant, name)
    query = select(*_SUMMARY).where(_named(tenant, name), ~recipes.c.deleted)
    return list(db.execute(query.order_by(recipes.c.version.desc())))


def remove(db: Connection, tenant: str, name: str) -> None:
    get(db, tenant, name)
    db.execute(update(recipes).where(_named(tenant, name)).values(deleted=True))
    schedules.want(db, tenant, name, [])
    watchers.want(db, tenant, name, [])
