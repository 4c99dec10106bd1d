"""A large value is stored once, on either database."""

import random
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy import func, select

from stockpot.engine.step import Given, NodeRecord
from stockpot.store import checkpoints, cutter, nodes, retention, runs, tables, views
from stockpot.values import Unread, as_read, size_of
from stockpot.values.cutting import cut
from stockpot.values.measuring import LARGE
from tests.support.recipes import plan_of

PLAN = plan_of("nodes: {a: {use: work}}")


def page(number, rows=100):
    noise = random.Random(number)
    return [{"id": noise.random(), "name": "Zoë \0 🍲 " + noise.randbytes(80).hex()} for _ in range(rows)]


def stored_bytes(db):
    columns = (tables.pieces.c.content, tables.holds.c.name, tables.nodes.c.record, tables.nodes.c.given)
    return sum(db.scalar(select(func.sum(func.length(column)))) or 0 for column in columns)


def done(path, output):
    return NodeRecord(path, path, "work", "completed", output=output)


@settings(max_examples=20)
@given(st.integers(), st.sampled_from(["a", "é€", "🍲", "aé€🍲"]), st.integers(0, 50_000))
def test_pieces_are_text_and_make_up_the_whole(seed, letters, length):
    text = "".join(random.Random(seed).choices(letters, k=length))

    assert "".join(str(piece, "utf-8") for piece in cut(text.encode())) == text


GATHERINGS = {
    "appended": lambda rows, more: rows + more,
    "prepended": lambda rows, more: more + rows,
}


@pytest.mark.parametrize("gather", GATHERINGS.values(), ids=GATHERINGS)
async def test_pages_that_are_gathered_are_stored_once(store, gather):
    rows = []
    for number in range(40):
        before, rows = rows, gather(rows, page(number))
        record = done(f"n{number}", {"next": number, "rows": rows})
        await store.write(nodes.save, "run", [record], {record.path: Given(before)})

    assert await store.read(nodes.get, "run", "n39", PLAN.program.graph) == (record, Given(before))
    assert as_read((await store.read(nodes.records, "run"))["n39"].output) == record.output
    assert await store.read(stored_bytes) < 3 * size_of(rows)  # whole, it would be forty times


GROWING = {
    "a list": lambda rows: rows,
    "a text": lambda rows: "".join(row["name"] for row in rows),
    "lists in an object": lambda rows: {"next": len(rows), "rows": rows, "again": rows[:9], "last": None},
}


@pytest.mark.parametrize("shape", GROWING.values(), ids=GROWING)
async def test_of_a_value_that_grows_only_the_end_is_cut(store, monkeypatch, shape):
    sizes, memo, rows, values = [], [], [], {}
    monkeypatch.setattr(cutter, "cut", lambda text: sizes.append(len(text)) or cut(text))
    for number in range(30):
        rows = rows + page(number, 0 if number == 20 else 200)
        values[f"n{number}"] = shape(rows)
        await store.write(nodes.save, "run", [done(f"n{number}", values[f"n{number}"])], {}, memo)

    assert {path: as_read(each.output) for path, each in (await store.read(nodes.records, "run")).items()} == values
    assert sum(sizes) < 2 * size_of(values["n29"])


async def test_a_value_that_has_grown_from_one_that_was_rolled_back_is_stored_whole(store):
    memo, rows = [], page(0, 500)

    def in_vain(db):
        nodes.save(db, "run", [done("a", rows)], {}, memo)
        raise LookupError

    with pytest.raises(LookupError):
        await store.write(in_vain)
    await store.write(nodes.save, "run", [done("a", [*rows, 1])], {}, memo)

    assert (await store.read(nodes.find, "run", "a")).output == [*rows, 1]


async def test_a_record_that_is_saved_as_it_was_read_keeps_a_small_value_that_was_cut(store):
    memo, rows = [], page(0, 70)
    await store.write(nodes.save, "run", [done("a", {"rows": rows, "more": "x" * 9_000})], {}, memo)
    await store.write(nodes.save, "run", [done("b", rows)], {}, memo)
    record = (await store.read(nodes.records, "run"))["b"]
    assert (type(record.output), size_of(rows) < LARGE) == (Unread, True)

    await store.write(nodes.save, "run", [record], {})

    assert (await store.read(nodes.find, "run", "b")).output == rows


@pytest.mark.parametrize("value", ["@=*abc\nnull", {"output": "@"}, "x" * 100_000, page(0), None, 0, ""], ids=type)
async def test_any_input_comes_back_as_it_was(store, value):
    run = await store.write(runs.create, "default", PLAN, value)

    assert (await store.read(views.run, "default", run.id)).input == value


async def ended(store, input, output):
    run = await store.write(runs.create, "default", PLAN, input)
    await store.write(nodes.save, run.id, [done("a", output)], {})
    await store.write(runs.change, run.id, status="completed", finished_at=1)
    return run.id


async def test_pieces_stay_for_as_long_as_a_run_or_a_checkpoint_holds_them(store):
    shared, own = page(0, 2_000), page(1, 2_000)
    first, second = await ended(store, shared, own), await ended(store, None, [*shared, "more"])
    checkpoint = await store.write(checkpoints.save, "default", first, None)
    copy = await store.write(checkpoints.restore, "default", checkpoint.id)
    assert await store.read(stored_bytes) < 1.2 * size_of([shared, own])

    await store.write(checkpoints.remove, "default", checkpoint.id)
    for id in (first, second):
        assert await store.write(retention.remove_family, id, time.time(), set()) == 1
    assert await store.read(runs.value, copy.id, "input") == shared
    assert (await store.read(nodes.find, copy.id, "a")).output == own

    await store.write(runs.change, copy.id, status="canceled", finished_at=1)
    await store.write(retention.remove_family, copy.id, time.time(), set())
    assert await store.read(stored_bytes) == 0


async def test_a_file_inside_a_large_value_counts_as_in_use(store):
    file = {"id": "f" * 32, "name": "a.csv", "size": 1, "contentType": "text/csv"}
    await store.write(nodes.save, "run", [done("a", [*page(0), file, *page(1)])], {})

    assert file["id"] in await store.read(retention.files_in_use, 0)
