import pytest

from stockpot.language.compiler import compile_recipe
from stockpot.testing import simulate
from stockpot.values import dumps
from tests.support.recipes import CATALOGUE


def one(settings):
    return {"nodes": {"a": {"use": "state", "with": {"key": "k", **settings}}}}


@pytest.mark.parametrize(
    ("before", "settings", "output", "after"),
    [
        ({}, {}, None, {}),
        ({}, {"default": 7}, 7, {}),
        ({"k": None}, {"default": 7}, None, {"k": None}),
        ({"k": 1}, {"value": {"a": "b"}}, {"a": "b"}, {"k": {"a": "b"}}),
        ({"k": 1}, {"value": None}, None, {"k": None}),
        ({}, {"op": "add"}, 1, {"k": 1}),
        ({}, {"op": "add", "default": 100}, 101, {"k": 101}),
        ({"k": 2}, {"op": "add", "value": -0.5, "default": 100}, 1.5, {"k": 1.5}),
        ({}, {"op": "append", "value": [1]}, [[1]], {"k": [[1]]}),
        ({"k": [1]}, {"op": "append", "value": 2}, [1, 2], {"k": [1, 2]}),
        ({"k": 1, "other": 2}, {"op": "delete"}, None, {"other": 2}),
    ],
)
def test_an_operation_gives_the_value_after_it(before, settings, output, after):
    result = simulate(one(settings), state=before)

    assert (result.status, result.output, result.state) == ("completed", output, after)


def test_the_tenants_state_is_apart():
    result = simulate(one({"op": "add", "scope": "tenant"}), state={"k": 1}, tenant_state={"k": 10})

    assert (result.state, result.tenant_state) == ({"k": 1}, {"k": 11})


@pytest.mark.parametrize(
    ("before", "settings", "message"),
    [
        ("text", {"op": "add"}, 'holds "text", but `add` needs a number'),
        (True, {"op": "add"}, "holds true"),
        (1, {"op": "add", "value": "2"}, 'with.value is "2"'),
        (1, {"op": "append", "value": 2}, "needs a list"),
        (1, {"op": "set"}, "needs a `value`"),
        (1e308, {"op": "add", "value": 1e308}, "infinite"),
        (["x" * 200_000], {"op": "append", "value": "y" * 70_000}, "limit of 256 KiB"),
        (1, {"key": "k" * 257}, "limit of 256"),
        (1, {"key": "a\0b"}, "control character"),
        (1, {"key": "{{ secrets.TOKEN }}"}, "holds a secret"),
        (1, {"value": 2, "ttl": 0}, "nothing would be remembered"),
    ],
    ids=lambda each: str(each)[:30],
)
def test_a_mistake_changes_nothing(before, settings, message):
    result = simulate(one(settings), state={"k": before})

    assert message in result.error.message
    assert result.state == {"k": before}


@pytest.mark.parametrize(
    ("second", "left"), [("op: add", "gone"), ("op: add, ttl: 1h", 2), ("value: 5", 5), ("op: get", "gone")]
)
def test_what_a_second_write_does_to_the_expiry(second, left):
    result = simulate(
        """
        nodes:
          first: {use: state, with: {key: k, value: 1, ttl: 1h}}
          pause: {use: delay, after: first, with: {for: 40m}}
          second: {use: state, after: pause, with: {key: k, SECOND}}
          again: {use: delay, after: second, with: {for: 40m}}
          last: {use: state, after: again, with: {key: k, default: gone}}
        """.replace("SECOND", second)
    )

    assert result.output == left


def test_an_included_recipe_has_its_own(tmp_path):
    (tmp_path / "counter.yaml").write_text(dumps({"name": "counter", **one({"op": "add"})}))
    (tmp_path / "main.yaml").write_text("{name: main, nodes: {count: {use: include, with: {recipe: counter}}}}")

    result = simulate(tmp_path / "main.yaml", state={"k": 10})

    assert (result.output, result.state) == (1, {"k": 10})


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"op": "get", "value": 1}, "makes no use"),
        ({"ttl": "1h"}, "makes no use"),
        ({"op": "append"}, "needs a `value`"),
        ({"op": "add", "value": "one"}, "needs a number"),
        ({"op": "append", "value": 1, "default": 0}, "needs a list"),
        ({"value": 1, "ttl": "soon"}, "not a duration"),
        ({"op": "{{ input.op }}", "value": 1, "default": 2, "ttl": "{{ input.ttl }}"}, None),
    ],
)
def test_validate_warns(settings, warning):
    found = compile_recipe(dumps(one(settings)), CATALOGUE).warnings

    assert [warning in each.message for each in found] == ([True] if warning else [])


def test_in_a_group_that_is_retried_with_an_undo_and_a_finally():
    result = simulate(
        """
        nodes:
          work:
            use: group
            retry: 1
            nodes:
              fresh: {use: dedupe, with: {items: [1, 2]}}
              book:
                use: state
                after: fresh
                with: {key: seats, op: add, value: "{{ data | length }}"}
                undo: {use: state, with: {key: seats, op: add, value: -2}}
              pay: {use: http, after: book, with: {url: "https://example.com"}}
        finally:
          note: {use: state, with: {key: ends, op: append, value: "{{ run.status }}"}}
        """,
        mocks={"work.pay": {"error": "declined"}},
    )

    assert {call["value"] for call in result.calls["work.book"]} == {2}
    assert result.state == {"ends": ["failed"], "seats": 0}
