import pytest

from stockpot import demo
from stockpot.engine.simulator import EPOCH
from tests.support.recipes import called, ok, start

ID = 7615917337495251231


@pytest.mark.parametrize(
    ("data", "field", "operator", "value", "verdict"),
    [
        ({"a": 1}, "b", "empty", None, True),
        ([], "0.name", "not-empty", None, False),
        ("{not json", "a", "not-empty", None, False),
        ("{not json", "", "not-empty", None, False),
        ('[{"name": "x"}]', "0.name", "not-empty", None, True),
        *(({"a": each}, "a", "empty", None, True) for each in (None, " \n", [], {})),
        *(({"a": each}, "a", "empty", None, False) for each in (0, False, "0")),
        ({"a": 1}, "a", "==", "1.0", True),
        ({"a": "1"}, "a", "==", "1.0", False),
        ({"a": "Soup"}, "a", "==", "sOUP", True),
        ({"a": True}, "a", "==", "True", True),
        ({"a": ID}, "a", "==", str(ID), True),
        ({"a": ID}, "a", "!=", ID + 1, True),
        ({"a": "Leek soup"}, "a", "contains", "SOUP", True),
        ({"a": ["Leek", 2]}, "a", "contains", "leek", True),
        ({"a": ["Leek soup"]}, "a", "contains", "leek", False),
        ({}, "a", "contains", "nu", False),
        ({"a": "10"}, "a", ">", 9, True),
        ({"a": 0.1}, "a", ">=", "0.1", True),
        ({"a": "ten"}, "a", "<", 9, False),
        ({"a": True}, "a", "<=", 1, False),
        ({"a": "Leek"}, "a", "starts-with", "le", True),
        ({"a": "Leek"}, "a", "ends-with", "EK", True),
    ],
)
def test_condition(data, field, operator, value, verdict):
    run = start(
        {"nodes": {"c": {"use": "condition", "with": {"field": field, "operator": operator, "value": value}}}}, data
    )

    assert run.records["c"].slot == str(verdict).lower()
    assert run.records["c"].logs[0].message.endswith(f"is {str(verdict).lower()}")
    assert run.ending.output == data


@pytest.mark.parametrize(("users", "taken"), [([], "alert"), ([{"id": 1}], "alert"), ([{"name": "basil"}], "csv")])
def test_the_demos_branches(users, taken):
    run = start(demo.RECIPE, {"url": "http://users"})
    run.finish("fetch", ok(users))
    run.world.sleep(3)

    assert called(run) == ["fetch", taken]


@pytest.mark.parametrize(
    ("settings", "seconds", "warned"),
    [
        ({}, 3, False),
        ({"seconds": "5"}, 5, False),
        ({"seconds": 0}, 1, True),
        ({"seconds": 999}, 300, True),
        ({"for": "3d"}, 259_200, False),
        ({"until": "2026-01-01T02:00:00+01:00"}, 3_600, False),
        ({"until": "2026-01-02"}, 86_400, False),
    ],
)
def test_delay(settings, seconds, warned):
    run = start({"nodes": {"d": {"use": "delay", "with": settings}}}, "passed on")
    _, timer = run.world.next_timer()

    assert timer.due == EPOCH + seconds
    assert any("`for`" in line.message for line in run.records["d"].logs) == warned
    assert run.status == "running"
    run.world.sleep(seconds)
    assert run.ending.output == "passed on"


def test_a_delay_until_the_past_does_not_wait():
    assert start("nodes: {d: {use: delay, with: {until: 2001-01-01}}}").status == "completed"


def test_a_setting_with_a_secret_takes_along_only_what_it_reads():
    recipe = "nodes: {a: {use: work, with: {value: '{{ input.url }}{{ input.none | default(1) }}{{ secrets.KEY }}'}}}"

    run = start(recipe, {"url": "here", "rows": list(range(1_000))})

    assert run.calls["a"].sealed.names == {"input": {"url": "here", "rows": None}}
