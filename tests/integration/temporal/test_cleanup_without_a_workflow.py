"""Only a workflow can run undos, so a `cancel` waits for one unless it has `force`."""

from tests.support.deployment import Deployment
from tests.support.waiting import eventually

BOOKING = """
nodes:
  book: {use: echo, undo: {use: http, with: {url: "{{ input.url }}/{{ input.name }}"}}}
  paid: {use: wait, after: book, with: {event: paid}}
"""
CALLER = "nodes: {inner: {use: call, with: {recipe: booking}}}"


def waiting(api, recipe, service, name):
    id = api.start(recipe, {"url": service.url, "name": name})
    if recipe == "caller":
        api.paused(eventually(lambda: api.run(id)["childRunIds"])[0])
    else:
        api.paused(id)
    return id


def test_a_cancel_after_a_loss_of_temporal_waits_for_the_recovery(own_stack, service):
    stack, api = own_stack, own_stack.api
    service.on("*", {})
    api.push("booking", BOOKING)
    api.push("caller", CALLER)
    own, called = waiting(api, "booking", service, "own"), waiting(api, "caller", service, "called")
    forced = waiting(api, "caller", service, "forced")
    plain = api.paused(api.start("nodes: {a: {use: approval}}"))["id"]
    stack.lose_temporal()
    for id in (own, called, forced, plain):
        api.command(id, "cancel")
    for id in (own, called, forced):
        api.until(id, lambda run: "`stockpot db recover`" in str(run["trouble"]))
    api.command(forced, "cancel", force=True)
    for id in (plain, forced, *api.run(forced)["childRunIds"]):
        assert api.ended(id)["status"] == "canceled"

    assert stack.cli("db", "recover").stdout.startswith("Live runs: 3.")

    assert [api.ended(id)["status"] for id in (own, called)] == ["canceled"] * 2
    assert sorted(request.path for request in service.requests) == ["/called", "/own"]


def test_a_cancel_waits_for_a_workflow_task_that_keeps_failing(tmp_path, service):
    service.on("*", {})
    with Deployment(tmp_path, forks=True, payload_key="k" * 32) as stack:
        api = stack.api
        api.push("booking", BOOKING)
        patient, forced = (waiting(api, "booking", service, name) for name in ("patient", "forced"))
        stack.kill(stack.worker)
        keyless_worker = stack.spawn("worker", STOCKPOT_PAYLOAD_KEY="")
        api.command(patient, "cancel")
        api.command(forced, "cancel", force=True)

        api.until(patient, lambda run: "keeps failing" in str(run["trouble"]), timeout=120)
        assert api.ended(forced, timeout=120)["status"] == "canceled"
        stack.kill(keyless_worker)
        stack.start_worker()

        assert api.ended(patient, timeout=120)["status"] == "canceled"
        assert [request.path for request in service.requests] == ["/patient"]
