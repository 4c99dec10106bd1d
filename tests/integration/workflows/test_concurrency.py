import json
import time
from concurrent.futures import ThreadPoolExecutor

from tests.support.api import expect

LIMITED = """
concurrency: {key: "{{ input.customer }}", limit: %d}
nodes: {gate: {use: wait, with: {event: go}}}
"""


def test_the_excess_is_queued_in_order_and_other_keys_go_on(either, unique):
    either.push(unique, LIMITED % 1)
    first, doomed, second, third, other = (either.start(unique, {"customer": key}) for key in "aaaab")
    either.paused(first)
    either.paused(other)
    either.command(third, "event", name="go", payload="sent while queued")
    either.command(doomed, "cancel")
    assert either.ended(doomed)["nodes"]["gate"]["attemptCount"] == 0
    assert [either.run(id)["status"] for id in (second, third)] == ["pending", "pending"]

    either.command(first, "event", name="go")
    either.paused(second)
    assert either.run(third)["status"] == "pending"
    either.command(second, "cancel")

    assert either.ended(third)["output"] == "sent while queued"


def test_no_more_than_the_limit_run_at_once(either, service, unique):
    """The service counts, since a run's times are read off its workflow's clock, which lags."""
    at_work, crowds = set(), []

    def work(request):
        at_work.add(id(request))
        crowds.append(len(at_work))
        time.sleep(0.2)
        at_work.remove(id(request))

    node = {"use": "http", "with": {"url": service.on("/work", work)}}
    either.push(unique, json.dumps({"concurrency": {"limit": 2}, "nodes": {"a": node}}))

    with ThreadPoolExecutor(6) as pool:
        runs = list(pool.map(lambda _: either.finish(unique), range(6)))

    assert {run["status"] for run in runs} == {"completed"}
    assert max(crowds) <= 2


def test_a_recipe_that_calls_itself_does_not_wait_for_itself(api, unique):
    api.push(
        unique,
        f"concurrency: {{limit: 1}}\n"
        f"nodes: {{a: {{use: call, if: input.n, with: {{recipe: {unique}, input: {{n: 0}}}}}}}}",
    )

    assert api.finish(unique, {"n": 1})["status"] == "completed"


def test_a_key_that_cannot_be_worked_out_refuses_the_run(api, unique):
    api.push(unique, LIMITED % 1)

    assert (
        "concurrency.key: `input.customer` is missing"
        in expect(422, api.post("/runs", json={"recipe": unique}))["detail"]
    )
    assert api.json("/runs", recipe=unique)["runs"] == []
