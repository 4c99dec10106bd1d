import json
import time

import pytest

from stockpot import Context, StockpotError, component
from stockpot.loading.connector_files import catalogue_of
from stockpot.loading.recipe_files import compile_file
from stockpot.testing import Suite, find_suites, simulate, unreached
from tests.support.recipes import ROOT, documents_in

GET = "nodes: {get: {use: http, with: {url: 'https://example.com'}}}"


@pytest.mark.parametrize("file", find_suites(ROOT / "examples"), ids=lambda file: file.name)
def test_each_example_passes_its_cases_and_they_reach_all_of_it(file):
    suite = Suite.load(file)

    results = [suite.check(case) for case in suite.cases]

    assert unreached(suite.plan.program.graph, results) == []
    catalogue = catalogue_of((each.spec for each in suite.components.values()), documents_in(file.parent))
    assert compile_file(file.with_name(file.name.replace(".test", "")), catalogue).warnings == []


def test_events_and_a_slow_call_happen_at_their_virtual_times():
    result = simulate(
        "nodes: {paid: {use: wait, with: {event: paid, timeout: 7d}}, "
        "get: {use: http, after: paid, with: {url: '{{ data }}'}}}",
        events=[{"name": "paid", "payload": "https://example.com", "after": "3d"}],
        mocks={"get": [{"output": "late", "after": "1h"}, {"output": "in time"}]},
    )

    assert (result.output, result.elapsed) == ("in time", 3 * 86_400 + 300 + 1)
    assert result.calls == {"get": [{"url": "https://example.com"}] * 2}


def test_a_run_that_waits_for_ever_is_paused():
    assert simulate("nodes: {a: {use: approval}}").status == "paused"


@component
def stamp(word: str, *, ctx: Context):
    ctx.blocking(ctx.files.save("stamp.txt", "ink"))
    return f"{word} {ctx.data}"


@component(pure=True)
def simmers(seconds: float, *, ctx: Context):
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        ctx.heartbeat()
        time.sleep(0.01)
    return "done"


def test_a_short_timeout_does_not_hurry_a_real_call():
    recipe = "nodes: {a: {use: simmers, timeout: 0.01, with: {seconds: 0.1}}}"

    assert simulate(recipe, components=[simmers]).output == "done"


def test_a_real_call_that_does_not_end_is_stopped_and_fails_its_case(monkeypatch):
    monkeypatch.setattr("stockpot.testing.offline._LEAST_SECONDS", 0)

    with pytest.raises(StockpotError, match="`a` ran for real, and had not ended after"):
        simulate("nodes: {a: {use: simmers, timeout: 0.1, with: {seconds: 9999}}}", components=[simmers])


async def test_a_component_runs_for_real_when_asked_to_and_secrets_are_masked():
    result = simulate(
        "nodes: {a: {use: stamp, with: {word: '{{ secrets.WORD }}'}}}",
        components=[stamp],
        input="here",
        mocks={"a": {"real": True}},
    )

    assert (result.output, result.files) == ("*** here", {"stamp.txt": b"ink"})


def test_a_mock_does_not_hide_bad_settings():
    assert (
        simulate(GET.replace("'https://example.com'", "'{{ [] }}'"), mocks={"get": {"output": 1}}).error.code
        == "invalid_settings"
    )


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ({}, "`get` uses `http`, and has no mock"),
        ({"mocks": {"gte": {"output": 1}}}, "Did you mean `get`"),
        ({"mocks": {"get": {"approve": True}}}, "takes one of output"),
        ({"mocks": {"get": {"callback": {}}}}, "no outcome"),
    ],
)
def test_a_mistake_in_a_case_is_named(case, message):
    with pytest.raises(StockpotError, match=message):
        simulate(GET, **case)


@pytest.mark.parametrize(
    ("expect", "message"),
    [
        ({"status": "failed"}, "status is completed, not failed"),
        ({"output": {"rows": [{"n": 2}]}}, r"output\.rows\.0\.n is 1, not 2"),
        ({"output": {"rows": [{"n": True}]}}, "is 1, not true"),
        ({"output": {}}, "was not expected"),
        ({"output": None}, "not null"),
        ({"error": {"code": "x"}}, r"error\.code is null"),
        ({"nodes": {"get": "skipped"}}, "is completed, not skipped"),
        ({"outputs": {"get": 1}}, r"outputs\.get"),
        ({"calls": {"get": []}}, "called 1 times, not 0"),
        ({"calls": {"get": [{"method": "PUT"}]}}, "method is missing"),
        ({"state": {"n": 1}}, r"state\.n is missing"),
        ({"tenant_state": {"n": 1}}, r"tenant_state\.n is missing"),
        ({"elapsed": "1h"}, "elapsed is 0s, not 1h"),
    ],
)
def test_every_kind_of_expectation_can_fail(expect, message):
    with pytest.raises(AssertionError, match=message):
        simulate(GET, mocks={"get": {"output": {"rows": [{"n": 1}]}}}, expect=expect)


def test_a_throttle_spaces_calls_and_does_not_use_up_their_timeout():
    get = "{use: http, timeout: 1s, throttle: {limit: 2, per: 1m}, with: {url: 'https://example.com'}}"
    result = simulate(
        f"nodes: {{each: {{use: foreach, with: {{items: [1, 2, 3, 4]}}, nodes: {{get: {get}}}}}}}",
        mocks={"each.get": {"output": 1}},
    )

    assert (result.output, result.elapsed, len(result.calls["each[3].get"])) == ([1] * 4, 90, 1)


@pytest.mark.parametrize(("force", "calls"), [(False, {"book", "book.undo"}), (True, {"book"})])
def test_a_case_can_cancel_its_run(force, calls):
    call = "use: http, with: {url: 'https://example.com'}"
    result = simulate(
        f"nodes: {{book: {{{call}, undo: {{{call}}}}}, gate: {{use: approval, after: book}}}}",
        mocks={"book": {"output": 1}, "book.undo": {"output": 1}},
        cancel={"after": "1h", "force": force},
    )

    assert (result.status, result.elapsed, result.calls.keys()) == ("canceled", 3_600, calls)


@pytest.mark.parametrize("address", ["review", "inner.review", "each.review", "reveiw"])
def test_a_mock_that_lacks_a_part_of_its_path_is_given_it(address):
    inner = {"use": "group", "nodes": {"review": {"use": "approval", "with": {"message": "Well?"}}}}
    recipe = {"nodes": {"each": {"use": "foreach", "with": {"items": [1]}, "nodes": {"inner": inner}}}}

    with pytest.raises(StockpotError, match=r"Did you mean `each\.inner\.review`\?"):
        simulate(json.dumps(recipe), mocks={address: {"approve": True}})
