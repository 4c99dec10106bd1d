"""Starts on other runs' ends, on a real store and engine."""

import asyncio
import time

import pytest
from sqlalchemy import func, select

from stockpot.engine.state import Ending
from stockpot.loading.library import Library
from stockpot.secrets.sealing import Content, Sealer
from stockpot.store import abandoned, commands, recipes, runs, tables, watched_ends
from stockpot.temporal.end_starts import make_runs
from stockpot.values import dumps, limits
from tests.support.played import Played
from tests.support.recipes import CATALOGUE

WORKS = {"a": {"use": "set", "with": {"value": "{{ input }}"}}}
FAILS = {"a": {"use": "fail", "with": {"code": "burnt", "message": "It burnt."}}}
WAITS = {"gate": {"use": "wait", "with": {"event": "go"}}}


def calls(recipe, **settings):
    return {"a": {"use": "call", "with": {"recipe": recipe, **settings}}}


class Kitchen(Played):
    def __init__(self, store, settings):
        super().__init__(store, settings)
        self.library = Library(store, list(CATALOGUE.values()))

    async def push(self, name, nodes=WORKS, *starts, tenant="default", **more):
        await self.library.put(tenant, name, dumps({"nodes": nodes, "start": starts, **more}).encode())

    async def begin(self, name, input=None, *, inline=False):
        plan = await self.library.plan("default", name)
        if inline:
            plan = await self.library.link("default", plan.program.model_copy(update={"version": None}))
        id = self.do(runs.create, "default", plan, input or {}).id
        self.settle()
        return id

    async def follow(self):
        for _ in range(20):
            self.settle()
            if not (due := self.do(watched_ends.due)):
                return
            await make_runs(self._store, self.library, due)
        raise AssertionError("It loops.")

    async def cook(self, *arguments, **keys):
        id = await self.begin(*arguments, **keys)
        await self.follow()
        return id

    def runs_of(self, recipe=None):
        found = self.do(lambda db: runs.search(db, "default", None, 500, recipe=recipe))
        return [self.view(run.id) for run in reversed(found.items)]

    def inputs(self, recipe, key=None):
        return [run.input[key] if key else run.input for run in self.runs_of(recipe)]

    def count(self, table):
        return self.do(lambda db: db.scalar(select(func.count()).select_from(table)))


@pytest.fixture
def kitchen(played):
    return Kitchen(played._store, played._settings)


async def test_each_end_starts_one_run_however_many_are_at_it(store, settings_on_each):
    kitchen = Kitchen(store, settings_on_each)
    await kitchen.push("job", FAILS)
    await kitchen.push("page", WORKS, {"run": {"status": "failed"}}, {"run": {"recipe": "job"}})
    id = await kitchen.begin("job")
    kitchen.send(id, "retry")
    kitchen.settle()
    due = kitchen.do(watched_ends.due)

    made = await asyncio.gather(*(make_runs(store, kitchen.library, due) for _ in range(4)))

    error = {"code": "burnt", "message": "It burnt.", "nodeId": "a"}
    given = {"runId": id, "recipe": "job", "status": "failed", "output": None, "error": error}
    assert sum(map(len, made)) == 2
    assert kitchen.inputs("page") == [given, given]
    assert kitchen.count(tables.watched_ends) == 0


async def test_which_ends_match(kitchen):
    for name, nodes in {"good": WORKS, "bad": FAILS, "slow": WAITS, "parent": calls("bad")}.items():
        await kitchen.push(name, nodes)
    await kitchen.push("failures", WORKS, {"run": {"status": ["failed"]}})
    await kitchen.push("named", WORKS, {"run": {"recipe": ["good", "slow"]}})
    await kitchen.push("foreign", WORKS, {"run": {}}, tenant="other")

    for name in ("good", "parent"):
        await kitchen.cook(name)
    await kitchen.cook("bad", inline=True)
    await kitchen.cook("good", inline=True)
    kitchen.lose(await kitchen.begin("slow"), "canceled")
    await kitchen.follow()

    assert kitchen.inputs("failures", "recipe") == ["bad", "parent", "bad"]
    assert kitchen.inputs("named", "status") == ["completed", "canceled"]
    assert kitchen.do(runs.search, "other", None, 10).items == []


async def test_the_copy_of_a_child_that_had_ended_does_not_end_again(kitchen):
    await kitchen.push("child")
    await kitchen.push("parent", calls("child") | WAITS)
    await kitchen.push("log", WORKS, {"run": {}})

    copy = kitchen.restore(await kitchen.begin("parent"))
    kitchen.release(copy)
    await kitchen.follow()

    assert kitchen.inputs("log", "recipe") == ["child", "parent"]


@pytest.mark.parametrize("is_deleted", [True, False])
async def test_a_watcher_that_is_taken_away_starts_no_more(kitchen, is_deleted):
    await kitchen.push("job")
    await kitchen.push("log", WORKS, {"run": {}})
    await kitchen.begin("job")

    if is_deleted:
        kitchen.do(recipes.remove, "default", "log")
    else:
        await kitchen.push("log")
    await kitchen.cook("job")

    assert kitchen.runs_of("log") == []
    assert kitchen.count(tables.watchers) == kitchen.count(tables.watched_ends) == 0


async def test_if_input_inputs_and_concurrency(kitchen):
    await kitchen.push("job")
    picks = {"run": {"recipe": "job"}, "if": "output.n > 1", "input": {"n": "{{ output.n }}"}}
    await kitchen.push("picky", WAITS, picks, concurrency={"limit": 1})
    await kitchen.push("strict", WORKS, {"run": {"recipe": "job"}}, inputs={"status": {}, "team": {"default": "ops"}})

    for n in (1, 2, 3):
        await kitchen.begin("job", {"n": n})
    await kitchen.follow()

    assert [(run.input, run.status) for run in kitchen.runs_of("picky")] == [
        ({"n": 2}, "paused"),
        ({"n": 3}, "pending"),
    ]
    assert kitchen.inputs("strict") == [{"status": "completed", "team": "ops"}] * 3


async def test_an_output_outlasts_a_retry_and_holds_no_sealed_secret(kitchen):
    await kitchen.push("job")
    await kitchen.push(
        "log", WORKS, {"run": {}, "input": {"token": "{{ output.token }}", "n": "{{ output.rows[-1] }}"}}
    )
    sealed = Sealer(bytes(64), "family").seal(Content("TOKEN", "hunter2"))
    id = await kitchen.begin("job", {"token": f"Bearer {sealed}", "rows": list(range(10_000))})
    (due,) = kitchen.do(watched_ends.due)

    kitchen.send(id, "retry", **{"from": "a"})
    await make_runs(kitchen._store, kitchen.library, [due])

    assert kitchen.inputs("log") == [{"token": "Bearer ***", "n": 9_999}]
    assert not kitchen.do(lambda db: db.execute(select(tables.holds).where(tables.holds.c.holder == due)).all())


async def test_an_output_that_is_too_large_is_left_out(kitchen, monkeypatch):
    await kitchen.push("job", WAITS)
    await kitchen.push(
        "all", {"a": {"use": "set", "with": {"value": "{{ input.status }}"}}}, {"run": {"recipe": "job"}}
    )
    await kitchen.push("part", WORKS, {"run": {"recipe": "job"}, "input": {"size": "{{ output | length }}"}})
    monkeypatch.setattr(limits, "VALUE_BYTES", 50_000)

    kitchen.do(abandoned.close, await kitchen.begin("job"), 1, Ending("completed", "x" * 50_000))
    await kitchen.follow()

    (run,) = kitchen.runs_of("all")
    assert (run.output, list(run.input["output"])) == ("completed", ["stockpot.omitted"])
    assert kitchen.inputs("part") == [{"size": 50_000}]


@pytest.mark.parametrize(
    ("start", "recipe", "reason"),
    [
        ({"if": "output.absent > 1"}, {}, "The start's `if`"),
        ({"input": "{{ output.absent }}"}, {}, "The start's `input`"),
        ({}, {"inputs": {"output": {"type": "string"}}}, "{{ 1 / 0 }} 🍲 '"),
        ({}, {"concurrency": {"key": "{{ input.absent }}"}}, "concurrency.key"),
        ({}, {"nodes": calls("absent")}, "not stored"),
    ],
)
async def test_a_start_that_cannot_be_made_is_a_failed_run(kitchen, start, recipe, reason):
    await kitchen.push("job")
    await kitchen.push("broken", start=[{"run": {"recipe": "job"}, **start}], **recipe)
    await kitchen.push("log", WORKS, {"run": {}})

    id = await kitchen.cook("job", {"text": "{{ 1 / 0 }} 🍲 '\\"})

    (run,) = kitchen.runs_of("broken")
    assert (run.status, run.error.code, run.version) == ("failed", "start_failed", 1)
    assert id in run.error.message and reason in run.error.message
    assert kitchen.inputs("log", "recipe") == ["job", "broken"]

    await kitchen.push("broken")
    kitchen.do(commands.retry, "default", run.id, await kitchen.library.plan("default", "broken"), {"from": None}, None)
    kitchen.settle()

    assert kitchen.view(run.id).output == run.input


async def test_a_fault_with_one_end_keeps_no_other_waiting(kitchen):
    await kitchen.push("job")
    await kitchen.push("log", WORKS, {"run": {}})
    damaged, sound = await kitchen.begin("job"), await kitchen.begin("job")
    its_row = tables.watched_ends.c.run_id == damaged
    kitchen.do(lambda db: db.execute(tables.watched_ends.update().where(its_row).values(news={})))
    before = time.time()

    await make_runs(kitchen._store, kitchen.library, kitchen.do(watched_ends.due))

    assert kitchen.inputs("log", "runId") == [sound]
    assert kitchen.do(lambda db: db.scalar(select(tables.watched_ends.c.due_at))) > before


async def test_recipes_that_watch_each_other_stop(kitchen):
    for name, other in ("ac", "ba", "cb"):
        await kitchen.push(name, FAILS, {"run": {"recipe": other}})

    await kitchen.cook("a")
    last = kitchen.runs_of("c")[0].id
    kitchen.send(last, "retry")
    kitchen.restore(last)
    await kitchen.follow()

    assert [run.recipe for run in kitchen.runs_of()] == ["a", "b", "c", "c"]


@pytest.mark.parametrize(
    ("nodes", "triggers"),
    [
        (calls("bad"), {}),
        (calls("bad", wait=False), {}),
        (FAILS, {"t": {"on": "node-failed", "run": "bad"}}),
    ],
)
async def test_a_watchers_own_children_do_not_start_it(kitchen, nodes, triggers):
    await kitchen.push("bad", FAILS)
    await kitchen.push("page", nodes, {"run": {"status": "failed"}}, triggers=triggers)

    await kitchen.cook("bad")
    await kitchen.cook("page")
    for child in kitchen.runs_of("bad")[1:]:
        kitchen.restore(child.id)
    await kitchen.follow()

    assert (len(kitchen.runs_of("page")), len(kitchen.runs_of("bad"))) == (2, 5)


async def test_pagers_that_all_fail_report_each_other_once(kitchen):
    await kitchen.push("job", FAILS)
    for name in "abcd":
        await kitchen.push(name, FAILS, {"run": {"status": "failed"}})

    await kitchen.cook("job")

    assert sorted(kitchen.inputs("a", "recipe")) == ["b", "c", "d", "job"]
    assert len(kitchen.runs_of()) == 1 + 4 * 4


async def test_a_chain_can_be_longer_than_calls_can_nest_and_still_be_paged_for(kitchen):
    last = limits.CALL_DEPTH + 1
    await kitchen.push("bad", FAILS)
    await kitchen.push("step0")
    for number in range(1, last + 1):
        nodes = calls("bad") if number == last else {"a": {"use": "set", "with": {"value": 1}}}
        await kitchen.push(f"step{number}", nodes, {"run": {"recipe": f"step{number - 1}"}})
    await kitchen.push("page", WORKS, {"run": {"status": "failed"}})

    await kitchen.cook("step0")

    assert kitchen.inputs("page", "recipe") == ["bad", f"step{last}"]
