"""Callbacks and polls in a service's own form, for nodes with `pending.done`."""

import gzip
import json
import time
from base64 import b64encode
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.api import expect, keyless, post
from tests.support.service import Reply, Service
from tests.support.waiting import eventually

BUSY, DONE = {"state": "busy"}, {"state": "done"}
FAST = {"poll_url": "/poll", "poll_interval": "50ms"}


def job(url, settings=None, **pending):
    asked = {"url": url, "json": {"hook": "{{ node.callback_url }}"}, **(settings or {})}
    tests = {"done": "body.state in ['done', 'lost']", "failed": "body.state == 'lost'", **pending}
    return {"use": "http", "with": asked, "pending": tests}


def asking(url, settings=None, **pending):
    return {"nodes": {"job": job(url, settings, **pending)}}


def hook(service, number=-1):
    return service.to("/work")[number].json["hook"]


def tell(url, body):
    return expect(200, post(url, body))["status"]


def log_of(api, id, path="job"):
    return [line["message"] for line in api.node(id, path)["logs"] if "is not the end" in line["message"]]


def test_progress_is_logged_and_the_end_is_the_output(either, service):
    id = either.start(asking(service.on("/work", Reply({"state": "new"}, 201))))
    either.paused(id)

    assert tell(hook(service), BUSY) == "progress"
    eventually(lambda: len(log_of(either, id)) == 2)
    assert either.run(id)["status"] == "paused"
    assert [tell(hook(service), each) for each in (DONE, DONE, BUSY, {"state": "lost"})] == ["resumed", *["noop"] * 3]

    assert either.ended(id)["output"] == DONE
    assert log_of(either, id) == [
        'The first reply (201) is not the end: {"state":"new"}',
        'A callback is not the end: {"state":"busy"}',
    ]


@pytest.mark.parametrize(
    ("method", "tail", "sent"),
    [
        ("POST", "", {"data": {"state": "done", "n": ["1", "2"]}}),
        ("PUT", "", {"content": '{"state": "done", "n": ["1", "2"]}', "headers": {"content-type": "text/plain"}}),
        ("GET", "&state=done&n=1&n=2", {}),
        ("GET", "?state=done&n=1&n=2", {}),
        ("POST", "&state=done&n=1&n=2", {}),
        (
            "POST",
            "&state=busy",
            {"content": gzip.compress(b'{"state": "done", "n": ["1", "2"]}'), "headers": {"content-encoding": "gzip"}},
        ),
    ],
    ids=["form", "mislabelled", "query", "second question mark", "post with a query", "gzip"],
)
def test_a_callback_comes_in_many_forms(api, service, method, tail, sent):
    id = api.paused(api.start(asking(service.on("/work", BUSY))))["id"]

    expect(200, keyless.request(method, hook(service) + tail, **sent))

    assert api.ended(id)["output"] == {"state": "done", "n": ["1", "2"]}


def test_a_services_own_token_is_a_field_like_any_other(api, service):
    id = api.paused(api.start(asking(service.on("/work", BUSY))))["id"]

    expect(200, keyless.get(f"{hook(service)}&token=EC-17&state=done"))

    assert api.ended(id)["output"] == {"token": "EC-17", "state": "done"}


@pytest.mark.parametrize("by", ["callback", "poll", "reply"])
def test_xml_reads_the_same_however_it_comes(api, service, by):
    busy, done = (f"<job><state>{state}</state></job>".encode() for state in ("busy", "done"))
    label = {"content-type": "text/xml"}
    service.on("/poll", Reply(done, headers=label))
    url = service.on("/work", Reply(done if by == "reply" else busy, headers=label))
    id = api.start(asking(url, done="body.job.state == 'done'", **(FAST if by == "poll" else {})))
    if by == "callback":
        api.paused(id)
        expect(200, keyless.post(hook(service), content=done, headers=label))

    assert api.ended(id)["output"] == {"job": {"state": "done"}}


def test_a_callback_can_bring_a_file_and_be_told_by_its_headers(api, service):
    id = api.paused(api.start(asking(service.on("/work", BUSY), done="headers['x-stage'] == 'last'")))["id"]

    for stage in ("first", "last"):
        expect(200, keyless.post(hook(service), files={"text": ("a.txt", stage)}, headers={"X-Stage": stage}))

    assert api.get(f"/files/{api.ended(id)['output']['text']['id']}").text == "last"


def test_callbacks_that_beat_the_reply_are_tested_against_it_in_their_order(either, service):
    verdicts = []

    def call_back_first(request):
        bodies = [
            {"id": 1, **DONE},
            {"id": 2, **BUSY},
            {"id": 2, **BUSY},
            {"id": 2, **DONE},
            {"id": 2, "state": "lost"},
        ]
        verdicts.extend(tell(request.json["hook"], body) for body in bodies)
        return {"id": 2, "state": "new"}

    done = "body.id == reply.body.id and body.state in ['done', 'lost']"
    run = either.finish(asking(service.on("/work", call_back_first), done=done))

    assert run["output"] == {"id": 2, **DONE}
    assert verdicts == ["buffered", "buffered", "noop", "buffered", "buffered"]
    assert len(log_of(either, run["id"])) == 3


def test_of_many_ends_at_once_one_wins(either, service):
    id = either.paused(either.start(asking(service.on("/work", BUSY))))["id"]

    with ThreadPoolExecutor(10) as pool:
        verdicts = list(pool.map(lambda n: tell(hook(service), {"n": n, **DONE}), range(10)))

    assert sorted(verdicts) == ["noop"] * 9 + ["resumed"]
    assert either.ended(id)["output"]["n"] == verdicts.index("resumed")


def test_a_forged_or_unreadable_callback_leaves_the_wait_open_and_an_operator_can_end_it(api, service):
    run = api.paused(api.start(asking(service.on("/work", BUSY))))

    expect(401, post(hook(service)[:-2], DONE))
    expect(422, keyless.post(hook(service), content="{", headers={"content-type": "application/json"}))
    assert api.call_back(run["waits"][0]["taskId"], result="by hand") == "resumed"

    assert api.ended(run["id"])["output"] == "by hand"


def test_after_the_timeout_or_a_new_attempt_a_callback_is_a_noop(api, service):
    recipe = asking(service.on("/work", BUSY), timeout="200ms")
    recipe["nodes"]["job"]["retry"] = {"max": 1, "delay": 0}

    assert api.finish(recipe)["error"]["code"] == "callback_timeout"
    assert [tell(hook(service, number), DONE) for number in (0, 1)] == ["noop", "noop"]


def test_polls_are_tested_whatever_their_status_and_take_the_nodes_credentials(either, service):
    service.on("/poll", BUSY, Reply(b"<html>", 502), Reply(b"", 202), Reply({"state": "lost"}, 410))
    url = service.on("/work", BUSY).replace("//", "//cook:dummy@")

    run = either.finish(asking(url, {"headers": {"X-Api-Key": "dummy"}}, **FAST))

    assert (run["error"]["code"], run["error"]["details"]) == ("callback_failed", {"state": "lost"})
    sent = {(each.headers["x-api-key"], each.headers["authorization"]) for each in service.to("/poll")}
    assert sent == {("dummy", f"Basic {b64encode(b'cook:dummy').decode()}")}
    assert 'A poll (502) is not the end: "<html>"' in log_of(either, run["id"])


@pytest.mark.parametrize("done", ["status == 200", "body.state == 'done'"])
def test_a_poll_that_ends_in_bytes_gives_a_file_unless_done_needs_them_read(api, service, done):
    content = b"\x89PNG\xff" if done.startswith("status") else b'{"state": "done"}'
    service.on("/poll", Reply(b"", 202), Reply(content, headers={"content-type": "application/octet-stream"}))

    output = api.output(asking(service.on("/work", Reply(BUSY, 202)), done=done, **FAST))

    assert api.get(f"/files/{output['id']}").content == content if done.startswith("status") else output == DONE


@pytest.mark.parametrize("has_done", [True, False])
def test_no_poll_comes_before_retry_after(api, service, unique, has_done):
    times = []

    def answering(reply):
        return lambda _request: times.append(time.monotonic()) or reply

    service.on("/poll", answering(Reply(None, 429, {"Retry-After": "1"})), answering(DONE))
    url = service.on("/work", {"pending": True, "task_id": unique, "poll_url": "/poll"})
    recipe = asking(url, **FAST)
    if not has_done:
        recipe["nodes"]["job"]["pending"] = {"poll_interval": "50ms"}

    assert api.output(recipe) == DONE
    assert times[1] - times[0] > 0.95


def test_secrets_reach_the_poll_and_nothing_that_is_stored(stack, service, unique):
    api, secret = stack.api_for(unique), "pantry7c41e9b2d6"
    expect(200, api.put("/secrets/KEY", json={"value": secret}))
    service.on("/poll", {"key": secret, **BUSY})
    url = service.on("/work", {"id": "j 1", "key": secret})
    id = api.start(asking(url, **FAST | {"poll_url": "/poll?id={{ reply.body.id }}&key={{ secrets.KEY }}"}))
    eventually(lambda: len(service.to("/poll")) > 1)

    tell(hook(service), {"key": secret, **BUSY})
    tell(hook(service), {"key": secret, **DONE})

    assert api.ended(id)["output"] == {"key": "***", **DONE}
    assert service.to("/poll")[0].target == f"/poll?id=j%201&key={secret}"
    assert secret not in json.dumps([api.node(id, "job"), api.events(id)])
    runner = stack.api_for(unique, scope="run")
    expect(403, runner.post("/runs", json={"recipe": asking(url, poll_url="/poll?key={{ secrets.KEY }}")}))


def test_a_sealed_secret_does_not_follow_a_poll_url_to_another_host(stack, service, unique):
    api, other, secret = stack.api_for(unique), Service(), "pantry7c41e9b2d6"
    for name, value in (("KEY", secret), ("OTHER", "another-9d02")):
        expect(200, api.put(f"/secrets/{name}", json={"value": value}))
    url, poll = service.on("/work", {"key": secret}), other.on("/poll", DONE)
    asked = {"headers": {"key": "{{ secrets.KEY }}"}}

    for tail in ("", "&own={{ secrets.OTHER }}"):
        assert api.output(asking(url, asked, **FAST | {"poll_url": poll + "?key={{ reply.body.key }}" + tail})) == DONE

    assert [secret in str(request) for request in other.requests] == [False, False]
    other.close()


def test_a_read_key_cannot_use_a_url_that_the_service_quotes(stack, service, unique):
    api = stack.api_for(unique)
    id = api.paused(api.start(asking(service.on("/work", lambda request: request.json))))["id"]

    assert hook(service) in api.get(f"/runs/{id}/nodes/job").text
    assert hook(service)[-43:] not in stack.api_for(unique, scope="read").get(f"/runs/{id}/nodes/job").text


@pytest.mark.parametrize("keys", [{"local": True}, {}])
def test_each_item_of_a_batch_has_a_wait_of_its_own(api, service, keys):
    def at_once_or_later(request):
        n = request.json["n"]
        if n % 3:
            tell(request.json["hook"], {"n": n, **DONE})
        return {"n": n, **(BUSY if n % 3 else DONE)}

    asked = {"json": {"hook": "{{ node.callback_url }}", "n": "{{ item }}"}}
    body = {
        "job": job(
            service.on("/work", at_once_or_later), asked, done="body.n == input.ns[index] and body.state == 'done'"
        )
        | keys
    }
    each = {"use": "foreach", "with": {"items": "{{ input.ns }}", "batch": 3}, "nodes": body}

    assert api.output({"nodes": {"each": each}}, {"ns": list(range(6))}) == [{"n": n, **DONE} for n in range(6)]
    assert len(service.to("/work")) == 6


def test_a_copy_that_is_restored_hears_the_end_whether_that_comes_before_or_after(either, service):
    id = either.paused(either.start(asking(service.on("/work", BUSY))))["id"]
    restore = f"/checkpoints/{expect(201, either.post(f'/runs/{id}/checkpoints', json={}))['id']}/restore"
    before = either.paused(expect(201, either.post(restore))["id"])["id"]

    assert tell(hook(service), DONE) == "resumed"
    after = expect(201, either.post(restore))["id"]

    assert [either.ended(each)["output"] for each in (id, before, after)] == [DONE] * 3
    assert len(service.to("/work")) == 1


def test_an_end_that_came_as_the_run_was_failing_counts_after_a_retry(api, service):
    ids = []

    def after_the_other_has_failed(request):
        eventually(lambda: ids and api.run(ids[0])["nodes"]["other"]["status"] == "failed")
        tell(request.json["hook"], DONE)
        return BUSY

    def failing_once_it_is_asked(_request):
        eventually(lambda: service.to("/work"))
        return Reply({}, 400)

    recipe = asking(service.on("/work", after_the_other_has_failed))
    recipe["nodes"]["other"] = {"use": "http", "with": {"url": service.on("/other", failing_once_it_is_asked, {})}}
    ids.append(api.start(recipe))
    assert api.ended(ids[0])["nodes"]["job"]["status"] == "canceled"

    api.command(ids[0], "retry")

    assert api.until(ids[0], lambda run: run["status"] == "completed")["output"]["job"] == DONE
    assert len(service.to("/work")) == 1


def test_what_is_acknowledged_with_no_worker_up_outlasts_a_lost_workflow(own_stack, service):
    api = own_stack.api
    id = api.paused(api.start(asking(service.on("/work", BUSY))))["id"]
    own_stack.kill(own_stack.worker)
    assert [tell(hook(service), each) for each in (BUSY, DONE)] == ["progress", "resumed"]
    own_stack.lose_temporal()

    assert own_stack.cli("db", "recover").returncode == 0
    own_stack.start_worker()

    assert api.ended(id)["output"] == DONE
    assert len(log_of(api, id)) == 2
    assert (len(service.to("/work")), len(api.events(id, "execution-recovered"))) == (1, 1)
