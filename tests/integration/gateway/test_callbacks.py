import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from sqlalchemy import create_engine

from stockpot.engine.tokens import CallbackToken
from stockpot.store import runs
from tests.support.api import expect, keyless, post
from tests.support.deployment import attributes, free_port
from tests.support.service import Reply, Service
from tests.support.waiting import eventually


def asking(url, **keys):
    ask = {"use": "http", "with": {"url": url, "callback": True, "headers": {"X-Api-Key": "dummy"}}, **keys}
    return {"nodes": {"ask": ask, "next": {"use": "echo", "after": "ask", "with": {"value": "{{ data }}"}}}}


def pending(task_id, **more):
    return {"success": True, "pending": True, "task_id": task_id, **more}


def callback_url(service, number=-1):
    return service.to("/work")[number].json["callback_url"]


def answer(url, task_id, **body):
    return expect(200, post(url, {"task_id": task_id, **(body or {"result": "done"})}))["status"]


def test_a_pause_and_its_callback(either, service, unique):
    id = either.start(asking(service.on("/work", pending(unique))))
    (wait,) = either.paused(id)["waits"]
    assert (wait["nodeId"], wait["taskId"]) == ("ask", unique)
    assert wait in either.json("/waits")["waits"]

    assert answer(callback_url(service), unique, success=True, data={"n": 1}) == "resumed"

    run = either.ended(id)
    assert (run["output"], run["waits"]) == ({"success": True, "data": {"n": 1}}, [])
    assert [(event["type"], event["taskId"]) for event in either.events(id) if "taskId" in event] == [
        ("node-paused", unique),
        ("node-resumed", unique),
    ]
    assert answer(callback_url(service), unique) == either.call_back(unique, result="late") == "noop"


@pytest.mark.parametrize("with_token", [True, False])
def test_a_callback_that_beats_the_reply_is_kept(either, service, unique, with_token):
    verdicts = []

    def call_back_first(request):
        for _ in range(2):
            verdicts.append(
                answer(request.json["callback_url"], unique) if with_token else either.call_back(unique, result="done")
            )
        return pending(unique)

    assert either.output(asking(service.on("/work", call_back_first))) == "done"
    assert verdicts == ["buffered", "noop"]


def test_of_ten_callbacks_at_once_across_two_gateways_one_wins(stack, service, unique):
    port = free_port()
    second = stack.start_gateway(port)
    id = stack.api.start(asking(service.on("/work", pending(unique))))
    stack.api.paused(id)
    urls = [callback_url(service), callback_url(service).replace(f":{stack.port}/", f":{port}/")] * 5

    with ThreadPoolExecutor(10) as pool:
        verdicts = list(pool.map(lambda url: answer(url, unique), urls))

    assert sorted(verdicts) == ["noop"] * 9 + ["resumed"]
    assert stack.api.ended(id)["output"] == "done"
    assert [event["nodeId"] for event in stack.api.events(id, "node-started")] == ["ask", "next"]
    stack.kill(second)


def test_a_callback_of_an_earlier_attempt_does_not_answer_the_current_one(either, service, unique):
    url = service.on("/work", pending(f"{unique}-1"), pending(f"{unique}-2"))
    id = either.start(asking(url, retry={"max": 1, "delay": 0}))
    either.paused(id)
    answer(callback_url(service), f"{unique}-1", success=False, error="Try again")
    either.until(id, lambda run: [wait["taskId"] for wait in run["waits"]] == [f"{unique}-2"])

    assert answer(callback_url(service, 0), f"{unique}-1") == "noop"
    assert answer(callback_url(service, 0), f"{unique}-2") == "noop"
    assert answer(callback_url(service, 1), f"{unique}-1") == "noop"
    assert either.call_back(f"{unique}-1", result="stale") == "noop"
    assert answer(callback_url(service, 1), f"{unique}-2", result="fresh") == "resumed"
    assert either.ended(id)["output"] == "fresh"


def test_waits_in_a_row_and_side_by_side(either, unique):
    def task(name, after=()):
        return {"use": "starts_task", "after": list(after), "with": {"task_id": unique + name}}

    id = either.start({"nodes": {"a": task("a"), "b": task("b"), "c": task("c", "ab")}})
    either.paused(id, waits=2)
    either.call_back(unique + "b", result=2)
    assert either.paused(id)["waits"][0]["nodeId"] == "a"
    either.call_back(unique + "a", result=1)
    either.until(id, lambda run: run["nodes"]["c"]["status"] == "paused")
    either.call_back(unique + "c", error={"message": "Burnt"})

    error = {"code": "callback_failed", "message": "Burnt", "nodeId": "c", "stack": None}
    assert either.ended(id)["error"] == error | {"details": {"task_id": unique + "c", "error": {"message": "Burnt"}}}


def test_only_a_waits_own_token_or_its_tenants_key_opens_it(stack, service, unique):
    api, url = stack.api, service.on("/work", pending(unique), pending("other"))
    id = api.start(asking(url))
    api.paused(id)
    api.paused(api.start(asking(url)))
    base, token = callback_url(service, 0).split("?token=")
    claims, body = CallbackToken.claimed_by(token), {"task_id": unique, "result": 1}
    with create_engine(f"sqlite:///{stack.data}/stockpot.db").connect() as db:
        expired = replace(claims, expires_at=int(time.time()) - 1).signed(runs.get(db, None, id).callback_secret)

    for bad in (token[:-2], claims.signed("a guess"), replace(claims, run_id="nobody").signed(""), "é.é.é.é", expired):
        expect(401, post(f"{base}?token={bad}", body))
    expect(401, post(base, body))
    assert answer(callback_url(service, 1), unique) == "noop"
    assert stack.api_for(unique).call_back(unique, result=1) == "buffered"

    assert api.run(id)["status"] == "paused"
    assert api.call_back(unique, result=1) == "resumed"


def test_a_malformed_callback_names_the_field_and_leaves_the_wait_open(api, service, unique):
    id = api.start(asking(service.on("/work", pending(unique))))
    api.paused(id)
    url = callback_url(service)

    for body, field in [
        ({"success": True}, "task_id"),
        ({"task_id": 7, "result": 1}, "task_id"),
        ({"task_id": unique, "success": "false"}, "success"),
        ({"task_id": unique}, "success"),
        ([], ""),
    ]:
        assert expect(422, post(url, body))["errors"][0]["path"] == field
    expect(422, keyless.post(url, content="{"))
    assert answer(url, unique, pending=True) == "noop"

    assert answer(url, unique) == "resumed"


def test_a_task_id_that_two_nodes_wait_for_needs_the_token(api, service, unique):
    url = service.on("/work", pending(unique))
    first, second = (api.paused(api.start(asking(url)))["id"] for _ in range(2))

    assert (
        expect(409, api.post(f"{api.url}/workflows/resume", json={"task_id": unique, "result": 1}))["code"]
        == "ambiguous_task"
    )
    answer(callback_url(service, 1), unique)
    assert (api.ended(second)["status"], api.run(first)["status"]) == ("completed", "paused")


def test_a_paused_run_holds_no_activity(stack, service, unique):
    id = stack.api.start(asking(service.on("/work", pending(unique))))
    stack.api.paused(id)

    assert not stack.describe(id).get("pendingActivities")
    assert len(attributes(stack.history(id), "activityTaskCompleted")) == 1
    assert f"ask: task {unique}" in stack.cli("runs", "list", "--status", "paused").stdout


FAST = {"poll_interval": "100ms"}


def test_polling_outlasts_errors_and_takes_the_first_real_reply(either, service, unique):
    service.on(
        "/poll", pending(unique), Reply(status=500), Reply(b"<html>"), Reply({}, 202), {"success": True, "data": 5}
    )

    output = either.output(asking(service.on("/work", pending(unique, poll_url="/poll")), pending=FAST))

    assert output == {"success": True, "data": 5}
    assert [request.headers["x-api-key"] for request in service.to("/poll")] == ["dummy"] * 5
    assert answer(callback_url(service), unique) == "noop"


def test_a_poll_takes_no_credentials_to_another_origin(api, service, unique):
    other = Service()
    url = service.on("/work", pending(unique, poll_url=other.on("/poll", {"result": "done"})))

    assert api.output(asking(url, pending=FAST)) == "done"
    assert "x-api-key" not in other.requests[0].headers
    other.close()


def test_a_callback_during_a_poll_wins_and_what_follows_runs_once(api, service, unique):
    verdicts = []

    def call_back_then_reply(_request):
        verdicts.append(answer(callback_url(service), unique, result="by callback"))
        return {"result": "by poll"}

    service.on("/poll", call_back_then_reply)
    run = api.finish(asking(service.on("/work", pending(unique, poll_url="/poll")), pending=FAST))

    assert (run["output"], eventually(lambda: verdicts)) == ("by callback", ["resumed"])
    assert len(api.events(run["id"], "node-resumed")) == 1


def test_a_callback_after_the_timeout_is_a_noop(either, service, unique):
    run = either.finish(asking(service.on("/work", pending(unique)), pending={"timeout": "300ms"}))

    assert run["error"]["code"] == "callback_timeout"
    assert answer(callback_url(service), unique) == "noop"
