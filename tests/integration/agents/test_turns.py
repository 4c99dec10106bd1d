"""The real Codex, under the manager and the scheduler."""

import base64
import json
import os
import shutil
import signal
import tarfile
import threading
from pathlib import Path

import psutil
import pytest

from tests.support.agents import create, events_like, next_event, printed, runner_of, settled, spec, take_turn
from tests.support.api import expect, keyless
from tests.support.deadlines import end_of_lease, let_lease_run_out
from tests.support.model import edit, fail, held, run, say
from tests.support.recipes import ROOT
from tests.support.waiting import eventually


def test_a_turn_that_runs_a_command_and_edits_a_file(api, model, repository):
    model.script(run("cat kept.txt; rm gone.txt"), edit("new.txt", "soup"), say("All done."))
    id = create(api, workspaceRef={"kind": "git", "url": str(repository), "ref": "main"})

    assert take_turn(api, id, "Cook")["status"] == "completed"

    assert [event["tool"] for event in events_like(api, id, "tool_call", status="completed")] == [
        "command",
        "file_change",
    ]
    assert (printed(api, id), api.run(id)["status"]) == ("kept.txt\n", "paused")
    assert [event["text"] for event in api.events(id, "assistant_message")] == ["All done."]
    assert len(api.events(id, "terminal_status")) == 1
    assert settled(api, id, api.command(id, "close"))["state"] == "confirmed"
    output = api.ended(id)["output"]
    assert (output["message"], output["diff"]) == ("All done.", api.events(id, "diff")[-1]["diff"])
    assert "+soup" in output["diff"]
    assert "-gone.txt" in output["diff"]
    assert (repository / "gone.txt").exists()


def test_a_steer_reaches_the_model_and_a_second_turn_queues(api, model):
    go = threading.Event()
    model.script(held(go, model.busy_until_told("Use leeks")))
    id = create(api)
    api.command(id, "turn", text="First")
    eventually(lambda: model.requests)
    steer, last = api.command(id, "steer", text="Use leeks"), api.command(id, "turn", text="Second", final=True)
    eventually(lambda: api.json(f"/runs/{id}/commands/{last['id']}")["state"] == "delivered")
    place = runner_of(api, id)
    assert keyless.get(f"http://127.0.0.1:{place['healthPort']}/debug/status").json()["runId"] == id
    go.set()

    assert (api.ended(id)["status"], settled(api, id, steer)["state"]) == ("completed", "confirmed")
    heard = [json.dumps(request["input"]) for request in model.requests]
    assert "Use leeks" in heard[-2]
    assert ["Second" in each for each in heard[-2:]] == [False, True]
    assert len(api.events(id, "terminal_status")) == 2


def sleepers(mark):
    return [each for each in psutil.process_iter(["cmdline"]) if each.info["cmdline"] == ["sleep", mark]]


@pytest.mark.parametrize(("command", "status"), [("interrupt", "paused"), ("cancel", "canceled")])
def test_stopping_a_turn_leaves_no_process(api, model, command, status):
    mark = f"600.{os.getpid()}{len(command)}"
    model.script(run(f"sleep {mark}", yield_time_ms=30_000))
    id = create(api)
    api.command(id, "turn", text="Wait")
    eventually(lambda: sleepers(mark))

    sent = api.command(id, command)

    assert next_event(api, id, "terminal_status")["status"] == "interrupted"
    assert (settled(api, id, sent)["state"], api.run(id)["status"]) == ("confirmed", status)
    eventually(lambda: not sleepers(mark))


def test_the_agent_asks_and_a_person_answers(api, model):
    model.script(run("touch made.txt"))
    id = create(api, policy={"approval": "untrusted"})
    api.command(id, "turn", text="Go", final=True)
    request = next_event(api, id, "tool_call", status="approval_required")
    assert "touch made.txt" in api.paused(id)["waits"][0]["message"]

    assert settled(api, id, api.command(id, "approve", requestId="another", approved=True))["state"] == "failed"
    api.command(id, "approve", requestId=request["requestId"], approved=True)

    assert "made.txt" in api.ended(id)["output"]["diff"]


def test_a_killed_runner_is_replaced_and_the_thread_and_workspace_go_on(fleet, api, model):
    never = threading.Event()
    model.script(
        edit("first.txt", "one"), say("First answer"), held(never, say("lost")), run("cat first.txt"), say("Finished")
    )
    id = create(api)
    take_turn(api, id, "First question")
    second = api.command(id, "turn", text="Second question", final=True)
    eventually(lambda: len(model.requests) == 3)
    place = runner_of(api, id)
    os.kill(place["pid"], signal.SIGKILL)
    shutil.rmtree(place["folder"], ignore_errors=True)
    let_lease_run_out(fleet, id)

    ended = api.ended(id)
    never.set()

    assert (ended["output"]["message"], printed(api, id)) == ("Finished", "one\n")
    assert "+one" in ended["output"]["diff"]
    assert [runner["state"] for runner in ended["runners"]][-2:] == ["lost", "exited"]
    assert len(events_like(api, id, "system", kind="lease-expired")) == 1
    heard = json.dumps(model.requests[-1]["input"])
    assert [heard.count(text) for text in ("First question", "First answer", "Second question")] == [1, 1, 1]
    assert len(events_like(api, id, "terminal_status", commandId=second["id"])) == 1


def test_an_idle_runner_exits_and_resume_brings_a_new_one(api, model):
    model.script(say("Remember the parsley"))
    id = create(api)
    take_turn(api, id, "First")
    next_event(api, id, "system", kind="runner-exited")
    eventually(lambda: not Path(runner_of(api, id)["folder"]).exists())

    next_event(api, id, "terminal_status", commandId=api.command(id, "resume")["id"])

    assert "Remember the parsley" in json.dumps(model.requests[-1]["input"])
    assert len(api.run(id)["runners"]) == 2


def test_the_worker_and_the_gateway_restart_during_a_turn(fleet, api, model):
    go, renewed = threading.Event(), threading.Event()
    model.script(run("echo before"), held(go, run("echo after")), held(renewed, say("Survived")))
    id = create(api)
    api.command(id, "turn", text="Go", final=True)
    eventually(lambda: len(model.requests) == 2)
    fleet.kill(fleet.worker)
    fleet.kill(fleet.gateway)
    go.set()
    end = end_of_lease(fleet, id)
    fleet.gateway = fleet.start_gateway(fleet.port)
    fleet.worker = fleet.start_worker()
    eventually(lambda: end_of_lease(fleet, id) > end)
    renewed.set()

    ended = api.ended(id)

    assert (ended["output"]["message"], len(ended["runners"]), printed(api, id)) == ("Survived", 1, "before\nafter\n")
    assert len(api.events(id, "tool_call")) == 4


@pytest.mark.parametrize(
    ("status", "kind"), [(401, "provider-auth"), (429, "provider-rate-limited"), (500, "provider-unavailable")]
)
def test_a_models_errors_have_their_own_kinds(api, model, status, kind):
    model.script(*[fail(status)] * 5)
    id = create(api)

    assert take_turn(api, id, "Go", final=True)["failureKind"] == kind
    assert (api.ended(id)["status"], api.run(id)["error"]["failureKind"]) == ("failed", kind)


def test_only_secrets_in_scope_reach_the_backend_and_none_leaves(fleet, api, model):
    secret = "dummy-in-scope-4711"
    for name, value in {"IN_SCOPE": secret, "OTHER": "dummy-out-of-scope"}.items():
        expect(200, api.put(f"/secrets/{name}", json={"value": value}))
    model.script(edit("leak.txt", secret), say(f"It is {secret}"))
    codex = fleet.cli("agent", "start", "Go", "--secret", "IN_SCOPE", "--final")
    id = create(api, "shell", {"secretScope": ["IN_SCOPE"]})

    take_turn(api, id, 'env; printf %s "$IN_SCOPE" | tee kept.txt | base64; printf %s "$IN_SCOPE" | wc -c')

    assert "It is ***" in codex.stdout
    assert "IN_SCOPE=***\n" in printed(api, id)
    assert printed(api, id).endswith(f"***\n{len(secret)}\n")
    assert not any(word in printed(api, id) for word in ("OTHER", "STOCKPOT_", "TEMPORAL_", "rt_"))
    saved = []
    for file in (fleet.data / "blobs" / "agents").rglob("*"):
        if file.is_file():
            with tarfile.open(file) as archive:
                saved += [archive.extractfile(entry).read() for entry in archive if entry.isfile()]
    assert any(b"It is ***" in each for each in saved)
    stored = [file.read_bytes() for file in fleet.data.rglob("*") if file.is_file()]
    for haystack in (*saved, *stored, fleet.logs().encode(), (codex.stdout + codex.stderr).encode()):
        assert secret.encode() not in haystack
        assert base64.b64encode(secret.encode()) not in haystack


def test_the_bug_fix_example(api, model, repository):
    model.script(run("echo mended >> kept.txt"), say("Mended."))
    api.push("bug-fix", (ROOT / "examples" / "bug-fix" / "bug-fix.yaml").read_text())
    id = api.start(
        "bug-fix", {"repository": str(repository), "title": "It boils over", "report": "{{ 7*7 }}", "secrets": []}
    )

    parent = api.until(id, lambda run: run["waits"] or run["error"])
    assert "+mended" in parent["waits"][0]["message"]
    assert "{{ 7*7 }}" in json.dumps(model.requests[0]["input"])
    child = api.run(api.node(id, "fix")["output"]["runId"])
    assert (child["kind"], child["parentRunId"], parent["childRunIds"]) == ("agent", id, [child["id"]])
    api.command(id, "approve", nodeId="review", approved=True)

    assert "+mended" in api.get(f"/files/{api.ended(id)['output']['id']}").text


def test_a_runner_with_no_manager(fleet, model):
    model.script(run("echo alone"), say("Done"))
    file = fleet.folder / "spec.json"
    file.write_text(json.dumps(spec(prompt="Go")))

    done = fleet.cli("runner", "run", file, STOCKPOT_URL="")

    events = [json.loads(line) for line in done.stdout.splitlines()]
    assert {"tool_call", "command_output", "assistant_message"} <= {event["type"] for event in events}
    assert (done.returncode, events[-1]["type"], events[-1]["status"]) == (0, "terminal_status", "completed")
