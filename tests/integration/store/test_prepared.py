import pytest
from sqlalchemy import bindparam, insert, select, update
from sqlalchemy.exc import IntegrityError

from stockpot.engine.state import Failure
from stockpot.store import runs, tables
from stockpot.store.prepared import Among, Prepared
from tests.support.recipes import plan_of

PLAN = plan_of("nodes: {a: {use: work}}")
RUNS = tables.runs


async def test_rows_are_those_that_sqlalchemy_gives(store):
    id = (await store.write(runs.create, "default", PLAN, {})).id
    change = Prepared(update(RUNS).where(RUNS.c.id == bindparam("run")).values(status="failed"))
    await store.write(change.run, run=id, held=True, error=Failure("code", "why"), lineage=["é"], started_at=5)

    prepared = await store.read(Prepared(select(RUNS)).first)

    usual = await store.read(lambda db: db.execute(select(RUNS)).one())
    assert (prepared._fields, list(map(repr, prepared))) == (usual._fields, list(map(repr, usual)))
    assert (prepared.status, prepared.held, prepared.error.message, prepared.lineage) == ("failed", True, "why", ["é"])


async def test_lists_of_any_length_keep_the_other_values_in_their_places(store):
    rows = [{"name": f"{number:04}", "content": "x"} for number in range(1_200)]
    await store.write(lambda db: db.execute(insert(tables.pieces), rows))
    name, content = tables.pieces.c
    query = Prepared(
        select(name).where(name >= bindparam("low"), name.in_(bindparam("names")), content == bindparam("is_"))
    )

    for length in (3, 0, 1, 4, 5, 2, 512, 513, 1_100):
        names = [row["name"] for row in rows[:length]]
        found = await store.read(query.all, is_="x", names=Among(names), low="0001")

        assert sorted(row.name for row in found) == names[1:]


async def test_errors_are_those_that_sqlalchemy_raises(store):
    with pytest.raises(IntegrityError):
        await store.write(Prepared(insert(tables.pieces)).run, name="a", content=None)
