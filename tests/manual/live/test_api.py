"""The refusals and the events in api.md are the gateway's."""

from collections import defaultdict

from stockpot.values import limits
from tests.manual.live.answers import assert_answer
from tests.manual.pages import page, spans, words
from tests.support.agents import spec
from tests.support.api import expect, keyless
from tests.support.service import Reply

PAGE = page("api")
DONE = {"nodes": {"a": {"use": "set", "with": {"value": 1}}}}
EVERYTHING_HAPPENS = """
nodes:
  each: {use: foreach, with: {items: [1]}, nodes: {pause: {use: delay, with: {for: 10ms}}}}
  job: {use: http, retry: {delay: 0}, with: {url: "{{ input.url }}"}}
  child: {use: call, with: {recipe: done}}
  never: {use: set, if: false, with: {value: 1}}
  caught: {use: fail, catch: {all: true}}
  ask: {use: approval}
  end: {use: fail, after: [each, job, child], join: all}
triggers:
  tell: {on: node-skipped, run: done, wait: true}
"""


def test_who_is_refused(stack, api, unique):
    id = api.finish(DONE)["id"]
    reader, stranger = stack.api_for("default", scope="read"), stack.api_for(unique)
    no_key, not_there = PAGE.says("| %s, %s | no valid key or token; no such thing")
    forbidden = PAGE.says("| %s | a key whose [scope]")

    assert_answer(keyless.get(f"{api.url}/api/v1/runs"), no_key)
    assert_answer(api.get("/runs/absent"), not_there)
    assert_answer(stranger.get(f"/runs/{id}"), PAGE.says("whatever belongs to another is %s."))
    assert_answer(reader.get("/deliveries/signing-secret"), PAGE.says("Anything more is %s."))
    assert_answer(reader.post("/demo"), forbidden)
    assert_answer(stranger.post("/runs", json=spec(dispatch="manual")), forbidden)
    assert_answer(api.post(f"/runs/{id}/claim"), forbidden)


def test_what_is_refused(api):
    unenforceable = spec(policy={"sandbox": "danger-full-access"}, dispatch="manual")
    invalid = PAGE.says("| %s | a bad recipe, input or request")

    assert_answer(api.post("/validate", content=bytes(limits.VALUE_BYTES + 1)), PAGE.says("| %s | the body is over"))
    assert_answer(api.post("/validate", content="nodes: {a: {use: sett}}"), invalid)
    assert_answer(api.post("/runs", json={"recipe": DONE | {"inputs": {}}, "input": {"a": 1}}), invalid)
    assert_answer(api.get("/runs?limit=0"), invalid)
    assert_answer(api.post("/runs", json=unenforceable), page("agents").says("cannot enforce gets a %s."))


def test_what_the_state_forbids(api):
    ended, live = api.finish(DONE)["id"], api.paused(api.start("nodes: {a: {use: approval}}"))["id"]
    status, codes = PAGE.says("| %s | the state forbids it, as in %s |")

    def send(id, type, **payload):
        return api.post(f"/runs/{id}/commands", json={"type": type, "payload": payload})

    refusals = [send(ended, "pause"), send(live, "retry"), send(ended, "retry")]
    refusals += [send(live, "approve", nodeId="b", approved=True)]

    assert {expect(int(status), each)["code"] for each in refusals} == words(codes)
    assert_answer(send(ended, "cancel"), PAGE.says("A run that has ended answers %s to"))


def test_an_idempotency_key_on_another_request(api, unique):
    headers = {PAGE.says("accept an `%s` header"): unique}

    first, repeat, other = (api.post("/runs", json={"recipe": DONE, "input": n}, headers=headers) for n in (1, 1, 2))

    assert first.json()["id"] == repeat.json()["id"]
    assert_answer(other, PAGE.says("on a different request is %s."))


def test_an_inline_recipe_with_the_name_of_another(stack, unique):
    api = stack.api_for(unique)
    api.push("top", DONE)
    api.push("middle", "nodes: {a: {use: call, with: {recipe: top}}}")
    inline = {"name": "top", "nodes": {"a": {"use": "call", "with": {"recipe": "middle"}}}}

    assert_answer(api.post("/runs", json={"recipe": inline}), PAGE.says("| another recipe | is %s |"))


def test_the_fields_of_every_event(stack, service, unique):
    api = stack.api_for(unique)
    api.push("done", DONE)
    url = service.on("/job", Reply(status=500), {"pending": True, "task_id": unique})
    id = api.start(EVERYTHING_HAPPENS, {"url": url})
    api.paused(id, waits=2)
    api.call_back(unique, result=1)
    api.ended(id)
    sent, on_every_event = defaultdict(set), words(PAGE.says("Each has %s."))
    for event in api.events(id):
        sent[event["type"]] |= event.keys() - on_every_event
    rows = dict(PAGE.table("`type`", "Further fields"))
    del rows["`execution-recovered`"]  # it takes a crash

    assert {types: {field for type in spans(types) for field in sent[type]} for types in rows} == {
        types: words(fields.replace("for a `foreach`", "").partition(", which is")[0]) for types, fields in rows.items()
    }
