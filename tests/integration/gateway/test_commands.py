from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.api import expect, statuses
from tests.support.waiting import eventually

APPROVAL = """
nodes:
  ask:
    use: approval
    with: {message: "Ship {{ input.n }}?", form: {required: [note], properties: {note: {type: string}}}}
  ship: {use: set, after: ask.approved, with: {value: "{{ data }}"}}
  stop: {use: set, after: ask.rejected, with: {value: "{{ data.approved }}"}}
"""


def state_of(api, id, command):
    return api.json(f"/runs/{id}/commands/{command['id']}")["state"]


def test_an_approval_checks_its_form_and_records_who_decided(stack, unique):
    api = stack.api_for(unique, name="release-bot")
    id = api.start(APPROVAL, {"n": 3})
    assert api.paused(id)["waits"][0]["message"] == "Ship 3?"

    def approve(**payload):
        return api.post(f"/runs/{id}/commands", json={"type": "approve", "payload": {"approved": True, **payload}})

    assert "'note' is a required" in expect(422, approve(nodeId="ask"))["detail"]
    assert "Did you mean `ask`?" in expect(409, approve(nodeId="aks"))["detail"]
    command = expect(202, approve(nodeId="ask", values={"note": "ok"}))

    decision = api.ended(id)["output"]["ship"]
    assert (decision["by"], decision["values"], state_of(api, id, command)) == (
        "release-bot",
        {"note": "ok"},
        "confirmed",
    )


def test_of_two_decisions_at_once_one_counts(either):
    id = either.paused(either.start(APPROVAL, {"n": 1}))["id"]

    def decide(approved):
        payload = {"nodeId": "ask", "approved": approved, "values": {"note": ""}}
        return either.post(f"/runs/{id}/commands", json={"type": "approve", "payload": payload}).status_code

    with ThreadPoolExecutor(2) as pool:
        answers = list(pool.map(decide, [True, False]))

    assert sorted(answers) == [202, 409]
    assert list(either.ended(id)["output"]) == ["ship" if answers[0] == 202 else "stop"]


def test_an_early_event_is_kept_and_a_repeated_command_is_one(either, unique):
    id = either.start(
        """
nodes:
  gate: {use: wait, with: {event: open}}
  one:  {use: wait, after: gate, with: {event: paid}}
  two:  {use: wait, after: one, with: {event: paid}}
"""
    )

    def send(payload, **options):
        return either.post(
            f"/runs/{id}/commands",
            json={"type": "event", "payload": {"name": "paid", "payload": payload}, **options.pop("body", {})},
            **options,
        )

    first = expect(202, send(1, body={"idempotencyKey": unique}))
    assert expect(202, send(1, headers={"Idempotency-Key": unique}))["id"] == first["id"]
    expect(409, send(2, body={"idempotencyKey": unique}))
    either.command(id, "event", name="open")

    run = either.until(id, lambda run: run["nodes"]["two"]["status"] == "paused")
    assert (statuses(run)["one"], either.node(id, "one")["output"]) == ("completed", 1)


def test_pause_holds_the_next_node_until_resume(either):
    id = either.start("nodes: {gate: {use: wait, with: {event: open}}, next: {use: echo, after: gate}}")
    pause = either.command(id, "pause")
    eventually(lambda: state_of(either, id, pause) == "confirmed")
    either.command(id, "resume")
    either.paused(id)
    either.command(id, "pause")
    either.command(id, "event", name="open")

    assert statuses(either.paused(id, waits=0)) == {"gate": "completed", "next": "pending"}
    either.command(id, "resume")
    assert either.ended(id)["status"] == "completed"
    assert expect(409, either.post(f"/runs/{id}/commands", json={"type": "pause"}))["code"] == "run_ended"


@pytest.mark.parametrize(
    ("body", "path"),
    [
        ({"type": "stir"}, "type"),
        ({"type": "event"}, "payload.name"),
        ({"type": "approve", "payload": {"nodeId": "a", "approved": "no"}}, "payload.approved"),
    ],
)
def test_a_malformed_command_names_the_field(api, body, path):
    id = api.start("nodes: {a: {use: approval}}")

    assert expect(422, api.post(f"/runs/{id}/commands", json=body))["errors"][0]["path"] == path
