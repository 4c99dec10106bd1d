"""The manager and the scheduler. Here the test is the runner, or the backend is a shell."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import kubernetes_validate
import pytest
from standardwebhooks import Webhook

from tests.support.agents import UNCONFINED, create, events_like, next_event, printed, settled, spec, take_turn
from tests.support.api import Api, expect
from tests.support.deadlines import let_command_expire, let_lease_run_out
from tests.support.service import Reply
from tests.support.waiting import eventually


def new_runner(api, id):
    return Api(api.url, expect(200, api.post("/runners/register", json={"runId": id}))["token"])


@pytest.mark.parametrize("field", list(spec()))
def test_each_of_the_seven_fields_is_required(api, field):
    body = {name: value for name, value in spec().items() if name != field}

    assert [problem["path"] for problem in expect(422, api.post("/runs", json=body))["errors"]] == [field]


@pytest.mark.parametrize(
    ("change", "path"),
    [
        ({"backendProfile": "codecs"}, "backendProfile"),
        ({"providerId": "cluster"}, "providerId"),
        ({"backendProfile": "shell"}, "executionPolicy.sandbox"),
        ({"executionPolicy": {"sandbox": "danger-full-access"}}, "executionPolicy.network"),
        ({"executionPolicy": {"secretScope": ["NEVER_SET"]}}, "executionPolicy.secretScope"),
        ({"workspaceRef": {"kind": "git", "url": "--upload-pack=x"}}, "workspaceRef.url"),
        ({"workspaceRef": {"kind": "git", "url": "ext::x"}}, "workspaceRef.url"),
        ({"workspaceRef": {"kind": "git", "url": "http://127.0.0.1/r", "ref": "--all"}}, "workspaceRef.ref"),
    ],
)
def test_what_cannot_be_given_is_refused(api, change, path):
    assert expect(422, api.post("/runs", json=spec() | change))["errors"][0]["path"] == path


def test_a_workspace_is_inside_the_allowed_roots(fleet, api, unique):
    (fleet.folder / "allowed" / unique).symlink_to(fleet.data)

    for path in (fleet.data, fleet.folder / "allowed" / ".." / "data", fleet.folder / "allowed" / unique):
        for workspace in ({"kind": "path", "path": str(path)}, {"kind": "git", "url": f"file://{path}"}):
            assert "workspace_roots" in expect(422, api.post("/runs", json=spec(workspaceRef=workspace)))["detail"]


def test_tenants_and_runs_are_kept_apart(fleet, api, unique):
    id, other, stranger = create(api, dispatch="manual"), create(api, dispatch="manual"), fleet.api_for(unique)
    runner = new_runner(api, id)

    expect(403, stranger.post("/runs", json=spec()))
    expect(404, stranger.post("/runners/register", json={"runId": id}))
    expect(404, stranger.post(f"/runs/{id}/commands", json={"type": "cancel"}))
    expect(404, runner.post(f"/runs/{other}/claim"))
    expect(401, runner.get("/runs"))
    expect(403, api.post(f"/runs/{id}/claim"))


def test_a_command_is_made_once_fails_with_its_reason_or_expires(fleet, api, unique):
    id = create(api, "shell", dispatch="manual")

    def turn(text):
        return api.post(
            f"/runs/{id}/commands", json={"type": "turn", "payload": {"text": text}, "idempotencyKey": unique}
        )

    assert api.command(id, "interrupt")["error"] == "No turn is running."
    first = expect(202, turn("a"))
    assert expect(202, turn("a"))["id"] == first["id"]
    expect(409, turn("b"))
    steer = api.command(id, "steer", text="x")
    assert (steer["state"], steer["error"]) == ("failed", "The backend `shell` cannot take `steer`.")
    expect(422, api.post(f"/runs/{id}/commands", json={"type": "pause"}))

    let_command_expire(fleet, id, first)

    assert (settled(api, id, first)["state"], api.paused(id, waits=0)["runners"]) == ("expired", [])


def test_of_two_runners_one_wins_and_one_that_lost_its_lease_writes_nothing(fleet, api):
    id = create(api, dispatch="manual")
    runners = [new_runner(api, id), new_runner(api, id)]
    command = api.command(id, "turn", text="Go")
    with ThreadPoolExecutor(2) as pool:
        claims = list(pool.map(lambda runner: runner.post(f"/runs/{id}/claim"), runners))
    assert sorted(claim.status_code for claim in claims) == [200, 409]
    winner, loser = runners if claims[0].is_success else runners[::-1]
    lease = {"leaseId": expect(200, winner.post(f"/runs/{id}/claim"))["leaseId"]}
    assert lease["leaseId"] in claims[0].text + claims[1].text
    assert [each["id"] for each in winner.json(f"/runs/{id}/commands")["commands"]] == [command["id"]]
    expect(200, winner.post(f"/commands/{command['id']}/ack", json={**lease, "state": "confirmed"}))
    batch = {**lease, "events": [{"eventId": "e1", "type": "assistant_message", "text": "Hi", "seq": 99}]}
    assert expect(200, winner.post(f"/runs/{id}/events", json=batch)) == expect(
        200, winner.post(f"/runs/{id}/events", json=batch)
    )
    expect(409, loser.post(f"/runs/{id}/events", json=batch))

    let_lease_run_out(fleet, id)
    next_event(api, id, "system", kind="lease-expired")

    taken_over = expect(200, loser.post(f"/runs/{id}/claim"))
    assert taken_over["unfinished"] == {"commandId": command["id"], "text": "Go", "isInThread": False}
    assert loser.json(f"/runs/{id}/commands")["commands"] == []
    before = api.events(id)
    for stale in (lease, {"leaseId": taken_over["leaseId"]}):
        expect(409, winner.post(f"/runs/{id}/events", json={**stale, "events": [{"eventId": "e2", "type": "error"}]}))
        expect(409, winner.patch(f"/runs/{id}/lease", json=stale))
        expect(409, winner.patch(f"/runs/{id}/status", json={**stale, "status": "failed"}))
        expect(409, winner.post(f"/commands/{command['id']}/ack", json={**stale, "state": "failed"}))
        expect(409, winner.put(f"/runs/{id}/state", params=stale, content=b"x"))
    expect(409, winner.post(f"/runs/{id}/claim"))
    assert (api.events(id), len(api.events(id, "assistant_message"))) == (before, 1)
    api.command(id, "cancel")


def test_manual_dispatch_from_the_command_line_in_a_folder_that_outlives_its_runners(fleet, api, repository):
    flags = [
        "--backend",
        "shell",
        "--sandbox",
        "danger-full-access",
        "--network",
        "--provider",
        "local",
        "--path",
        repository,
    ]
    id = fleet.cli("agent", "start", "echo one > one.txt", "--manual", *flags).stdout.strip()

    assert "stockpot agent approve" in fleet.cli("runs", "approve", id, "request").stderr

    started = json.loads(fleet.cli("runner", "start", id).stdout)

    next_event(api, id, "system", kind="runner-exited", runnerId=started["runnerId"])
    assert "has claimed" in Path(started["logPath"]).read_text()
    fleet.cli("agent", "turn", id, "echo two | tee two.txt", "--final", "--detach")
    fleet.cli("runner", "start", id)
    followed = fleet.cli("agent", "follow", id)
    assert (followed.returncode, (repository / "two.txt").read_text()) == (0, "two\n")
    assert all(line in api.run(id)["output"]["diff"] and line in followed.stdout for line in ("+one", "+two"))


def test_a_run_waits_for_capacity_and_is_routed_to_a_provider_that_has_some(api):
    first, second = (create(api, "single", providerId="auto") for _ in range(2))
    api.command(first, "turn", text="echo started; sleep 600")
    next_event(api, first, "command_output")
    api.command(second, "turn", text="echo next", final=True)
    assert {each["name"]: each for each in api.json("/backends")["backends"]}["single"]["inUse"] == 1

    api.command(first, "cancel")

    (runner,) = api.ended(second)["runners"]
    assert runner["provider"] == "local"
    assert runner["createdAt"] >= api.run(first)["finishedAt"]


def test_a_turn_times_out(api):
    id = create(api, "shell", {"timeoutMs": 3_000}, prompt="sleep 600")

    assert api.ended(id)["error"]["failureKind"] == "timeout"


@pytest.mark.parametrize(
    ("change", "kind"),
    [
        ({"backendProfile": "absent"}, "runner-start-failed"),
        ({"workspaceRef": {"kind": "git", "url": "http://127.0.0.2:1/r.git"}}, "workspace-failed"),
        ({"prompt": "exit 3"}, "task-failed"),
    ],
)
def test_failures_tell_infrastructure_from_the_task(api, change, kind):
    run = api.ended(expect(201, api.post("/runs", json=spec("shell", prompt="true") | change))["id"])

    assert (run["status"], run["error"]["failureKind"]) == ("failed", kind)
    health = {each["name"]: each["health"] for each in api.json("/backends")["backends"]}
    assert health[run["input"]["backendProfile"]] == ("failing" if kind == "runner-start-failed" else "healthy")
    assert kind != "workspace-failed" or "STOCKPOT_EGRESS_ALLOW" in run["error"]["message"]


def test_a_hundred_megabytes_of_output_are_cut_and_said_to_be(fleet, api):
    id = create(api, "shell")

    take_turn(api, id, "head -c 100000000 /dev/zero | tr '\\0' x")

    (cut,) = events_like(api, id, "command_output", truncated=True)
    assert cut["omittedChars"] + printed(api, id).count("x") == 100_000_000
    assert len(json.dumps(api.events(id))) < 1_000_000
    assert "xxxxxxxx" not in json.dumps(fleet.history(id))


@pytest.mark.parametrize(
    ("script", "is_whole"), [("echo a > a", True), ("printf '\\0' > a", False), ("seq 300000 > a", False)]
)
def test_a_diff_says_whether_it_is_whole(api, script, is_whole):
    assert api.ended(create(api, "shell", prompt=script))["output"]["diffIsWhole"] is is_whole


def test_an_acp_agent(api):
    assert api.ended(create(api, "acp", prompt="hello"))["output"]["message"] == "you said: hello"


def test_the_trace_sink_gets_every_event_in_order(api, service):
    url = service.on("/trace", Reply(status=503), {})
    id = create(api, "shell", prompt="echo traced", traceSink={"kind": "webhook", "url": url})
    last = api.ended(id)["lastSeq"]
    verifier = Webhook(api.json("/deliveries/signing-secret")["secret"])

    def mirrored():
        return [event for each in service.requests[1:] for event in verifier.verify(each.body, each.headers)["events"]]

    eventually(lambda: len(mirrored()) >= last)
    assert mirrored() == api.events(id)


def test_cancelling_a_recipe_ends_its_agent_and_a_retry_asks_anew(api):
    script = "{{ 'echo started; sleep 600' if run.attempt == 1 else 'echo again' }}"
    id = api.start(
        {"nodes": {"work": {"use": "agent", "with": {"backend": "shell", "policy": UNCONFINED, "prompt": script}}}}
    )
    (child,) = api.until(id, lambda run: run["childRunIds"])["childRunIds"]
    next_event(api, child, "command_output")

    api.command(id, "cancel")
    assert (api.ended(id)["status"], api.ended(child)["status"]) == ("canceled", "canceled")
    api.command(id, "retry")

    assert api.ended(id)["output"]["message"].strip() == "again"


JOBS, SECRETS = "/apis/batch/v1/namespaces/default/jobs", "/api/v1/namespaces/default/secrets"


@pytest.mark.parametrize("dispatch", ["auto", "manual"])
def test_a_kubernetes_job_fits_the_published_schema_and_its_command_works(fleet, api, kubernetes, dispatch, tmp_path):
    kubernetes.requests.clear()
    kubernetes.on(JOBS, Reply({"metadata": {"uid": "0-0"}}, 201))
    kubernetes.on(SECRETS, Reply({}, 201))
    id = create(api, "shell", providerId="cluster", dispatch=dispatch, prompt="echo from the pod")
    if dispatch == "manual":
        assert json.loads(fleet.cli("runner", "start", id).stdout)["job"].startswith("stockpot-runner-")

    secret, job = eventually(lambda: kubernetes.to(SECRETS))[0], kubernetes.to(JOBS)[0]

    for request in (job, secret):
        kubernetes_validate.validate(request.json, kubernetes_validate.latest_version(), strict=True)
        assert request.headers["authorization"] == "Bearer dummy-cluster-token"
    token = secret.json["stringData"]["token"]
    assert token.encode() not in job.body
    (tmp_path / "token").write_text(token)
    _python, *arguments, _token_file = job.json["spec"]["template"]["spec"]["containers"][0]["command"]
    subprocess.run([sys.executable, *arguments, tmp_path / "token"], env={"PATH": os.environ["PATH"]}, check=True)
    assert api.ended(id)["output"]["message"].strip() == "from the pod"


def test_a_runner_that_cannot_be_started_fails_the_run(api, kubernetes):
    kubernetes.on(JOBS, Reply({"message": "quota exceeded"}, 403))

    run = api.ended(create(api, "shell", providerId="cluster", prompt="true"))

    assert (run["error"]["failureKind"], len(run["runners"])) == ("runner-start-failed", 3)
    assert "quota exceeded" in run["error"]["message"]
