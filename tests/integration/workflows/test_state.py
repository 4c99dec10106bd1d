"""`state` and `dedupe` in real runs."""

import pytest
from sqlalchemy import select

from stockpot.store import tables
from stockpot.values import dumps
from tests.support.api import expect

POLL = """
nodes:
  save: {use: checkpoint, if: input.save | default(false)}
  go: {use: set, with: {value: 1}}
  fresh: {use: dedupe, after: [go, save], with: {items: "{{ input.ids }}"}}
output: "{{ nodes.fresh }}"
"""


def one(name, use, **settings):
    return {"name": name, "nodes": {"a": {"use": use, "with": settings}}}


def retried(api, id, **payload):
    attempt = api.run(id)["attempt"] + 1
    api.command(id, "retry", **payload)
    api.until(id, lambda run: run["attempt"] == attempt)
    return api.ended(id)


@pytest.mark.parametrize(("batch", "local"), [(False, False), (True, False), (False, True)])
def test_runs_side_by_side_lose_no_count_and_share_no_item(either, unique, batch, local):
    body = {
        "count": {"use": "state", "local": local, "with": {"key": "n", "op": "add"}},
        "fresh": {"use": "dedupe", "local": local, "with": {"items": "{{ [item, item + 1] }}"}},
    }
    each = {"use": "foreach", "with": {"items": [0, 1, 2], "concurrency": 3, "batch": batch}, "nodes": body}
    either.push(unique, {"nodes": {"each": each | {"output": "{{ [nodes.count, nodes.fresh] }}"}}})

    results = [item for id in [either.start(unique) for _ in range(2)] for item in either.ended(id)["output"]]

    assert sorted(count for count, _ in results) == [1, 2, 3, 4, 5, 6]
    assert sorted(id for _, fresh in results for id in fresh) == [0, 1, 2, 3]


def test_an_attempt_that_is_repeated_adds_once(api, unique):
    refused = {"parse": {"schema": {"type": "object"}}, "retry": {"max": 1, "delay": "1ms"}}
    recipe = {"name": unique, "nodes": {"a": {"use": "state", "with": {"key": "n", "op": "add"}, **refused}}}

    run = retried(api, api.finish(recipe)["id"])

    assert (run["error"]["code"], run["nodes"]["a"]["attemptCount"]) == ("parse_failed", 2)
    assert api.output(one(unique, "state", key="n")) == 1


def test_a_retry_and_a_restored_copy_get_the_same_items_and_a_renamed_node_remembers(either, unique):
    either.push(unique, POLL)
    assert either.output(unique, {"ids": [1]}) == [1]
    run = either.finish(unique, {"ids": [3, 1, 2], "save": True})
    assert run["output"] == [3, 2]
    assert either.output(unique, {"ids": [2, 3, 4]}) == [4]

    assert retried(either, run["id"], **{"from": "fresh"})["output"] == [3, 2]
    checkpoint = either.json(f"/runs/{run['id']}/checkpoints")["checkpoints"][0]["id"]
    assert either.ended(expect(201, either.post(f"/checkpoints/{checkpoint}/restore"))["id"])["output"] == [3, 2]

    either.push(unique, POLL.replace("fresh", "renamed"))
    assert either.output(unique, {"ids": [4, 5]}) == [5]


def test_a_child_that_is_called_anew_by_a_retry_gets_the_same_items(api, unique):
    api.push(unique, POLL)
    caller = one("caller", "call", recipe=unique, input={"ids": [1, 2]})
    id = api.finish(caller)["id"]

    assert retried(api, id, **{"from": "a"})["output"] == [1, 2]
    assert api.output(caller) == []


def test_no_secret_is_stored(stack, unique):
    api, secret = stack.api_for(unique), f"hush-{unique}"
    expect(200, api.put("/secrets/TOKEN", json={"value": secret}))
    recipe = """
    nodes:
      link: {use: echo, with: {value: "next {{ secrets.TOKEN }}"}}
      keep: {use: state, after: link, with: {key: k, op: append, value: ["{{ data }}", "{{ secrets.TOKEN }}"]}}
      fresh: {use: dedupe, after: link, with: {items: ["{{ data }}"]}}
      used: {use: shout, after: fresh, with: {text: "{{ data | first | default('none') }}"}}
    output: "{{ [nodes.keep, nodes.fresh] }}"
    """

    first, second = api.finish(recipe), api.output(recipe)

    assert first["output"] == [[["next ***", "***"]], ["next ***"]]
    assert second == [[["next ***", "***"]] * 2, []]
    assert "keeps no secret" in api.node(first["id"], "keep")["logs"][0]["message"]
    assert [line["level"] for line in api.node(first["id"], "used")["logs"]] == ["info"]  # the reference opened
    its_runs = select(tables.runs.c.id).where(tables.runs.c.tenant == unique)
    queries = (
        select(tables.state).where(tables.state.c.tenant == unique),
        select(tables.receipts).where(tables.receipts.c.run_id.in_(its_runs)),
    )
    stored = stack.write(lambda db: dumps([tuple(row) for query in queries for row in db.execute(query)]))
    assert "next ***" in stored and secret not in stored and "sealed-" not in stored


def test_a_run_key_cannot_bring_its_own_recipe_to_a_stored_ones_state(stack, unique):
    admin, operator = stack.api_for(unique), stack.api_for(unique, scope="run")
    admin.push("stored", one("stored", "state", key="n", op="add"))
    refused = [one("stored", "state", key="n", value=9), one("stored", "dedupe", items=[1])]
    refused += [one("own", "state", key="n", scope=scope) for scope in ("tenant", "{{ input.scope }}")]

    for recipe in refused:
        assert "scope `admin`" in expect(403, operator.post("/runs", json={"recipe": recipe}))["detail"]
    assert operator.output(one("own", "state", key="n", value=9)) == 9
    assert operator.output("stored") == 1
    assert admin.output(one("stored", "state", key="n")) == 1
    assert stack.api.output(one("stored", "state", key="n")) is None
