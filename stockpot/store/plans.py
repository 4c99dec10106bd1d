"""Compiled plans, stored once by content. A run and its children share one."""

from sqlalchemy import Connection, bindparam, insert, select

from stockpot.language.plan import Plan, Program
from stockpot.store.prepared import Prepared
from stockpot.store.sql import digest_of
from stockpot.store.tables import plans

_CACHED = 200
_cache: dict[str, dict[str, Program]] = {}
_FIND = Prepared(select(plans.c.digest).where(plans.c.digest == bindparam("digest")))


def save(db: Connection, plan: Plan) -> str:
    digest = digest_of(plan.programs)
    if not _FIND.scalar(db, digest=digest):
        db.execute(insert(plans).values(digest=digest, programs=plan.programs))
    return digest


def load(db: Connection, digest: str, main: str) -> Plan:
    programs = _cache.get(digest)
    if programs is None:
        programs = db.execute(select(plans.c.programs).where(plans.c.digest == digest)).scalar_one()
        if len(_cache) >= _CACHED:
            _cache.clear()
        _cache[digest] = programs
    return Plan.model_construct(main=main, programs=programs)
