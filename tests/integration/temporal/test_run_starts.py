"""Starts on other runs' ends, with real gateways and workers."""

from stockpot.engine.state import Ending, Failure
from stockpot.store import abandoned, watched_ends
from tests.manual.pages import page
from tests.support.api import expect
from tests.support.waiting import eventually

PAGER = page("starting").block("yaml", "name: page")


def ended_runs(api, recipe, count):
    def listed():
        found = api.json("/runs", recipe=recipe)["runs"]
        return found if len(found) >= count else None

    return [api.ended(run["id"]) for run in reversed(eventually(listed))]


def test_the_manuals_recipe_pages_for_a_failure_and_tells_no_secret(restless_stack, service, unique):
    url = service.on("/echo", lambda request: request.headers["authorization"])
    get = {"use": "http", "with": {"url": url, "headers": {"Authorization": "{{ secrets.TOKEN }}"}}}
    with restless_stack.api_for(unique) as api:
        expect(200, api.put("/secrets/TOKEN", json={"value": "a long enough value"}))
        api.push("page", PAGER)
        api.push("broken", {"start": {"run": {"recipe": "job"}, "if": "output.n"}, "nodes": {"a": {"use": "echo"}}})
        api.push(
            "job", {"nodes": {"get": get, "a": {"use": "fail", "after": "get", "with": {"message": "{{ data }}"}}}}
        )

        id = api.start("job")

        first, second = ended_runs(api, "page", 2)
        assert (first["status"], second["status"]) == ("completed", "completed")
        assert (first["input"]["runId"], first["input"]["error"]["message"]) == (id, "***")
        assert second["input"]["error"]["code"] == "start_failed"
        assert {each["title"] for each in api.json("/notifications")["notifications"]} == {
            "job failed",
            "broken failed",
        }


def test_every_process_dies_between_an_end_and_the_start(own_stack):
    stack, api = own_stack, own_stack.api
    api.push("page", PAGER)
    id = api.paused(api.start("nodes: {a: {use: approval}}"))["id"]
    stack.kill(stack.worker)
    stack.kill(stack.gateway)
    stack.write(abandoned.close, id, 1, Ending("failed", error=Failure("timed_out", "It timed out in Temporal.")))
    assert len(stack.write(watched_ends.due)) == 1

    stack.start_worker(wait=False)
    stack.start_worker(wait=False)
    stack.start_gateway(stack.port)

    (run,) = ended_runs(api, "page", 1)
    assert (run["status"], run["input"]["runId"]) == ("completed", id)
    assert stack.write(watched_ends.due) == []
    assert len(api.json("/runs")["runs"]) == 2
