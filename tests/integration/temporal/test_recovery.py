"""A live run whose workflow cannot go on is carried on from the store."""

import asyncio
import shutil
import threading
import time
from types import SimpleNamespace

import pytest
from sqlalchemy import select
from temporalio.client import WorkflowHandle

from stockpot.engine.engine import Engine
from stockpot.engine.state import Ending
from stockpot.process.services import open_services
from stockpot.process.settings import Settings
from stockpot.store import abandoned, runs, tables
from stockpot.temporal.recovery import Recoverer
from stockpot.wire.encryption import Encryption
from tests.support import agents
from tests.support.api import keyless
from tests.support.deployment import Deployment, attributes, free_port
from tests.support.in_flight import InFlight
from tests.support.programs import needed
from tests.support.recipes import plan_of
from tests.support.service import Reply
from tests.support.skipping import skipping_time
from tests.support.waiting import eventually

OLD, NEW = "o" * 32, "n" * 32
CRON = "start: [{cron: '@yearly', input: {n: 1}}]\nnodes: {a: {use: set, with: {value: '{{ input.n }}'}}}"


def cron_starts(stack):
    """Until its workflow has closed, since only then may its key be dropped."""

    def completed():
        return stack.temporal("workflow", "list", "--query", "WorkflowType = 'tick'").count("Completed")

    def outputs():
        return [stack.api.run(run["id"])["output"] for run in stack.api.json("/runs", recipe="tick")["runs"]]

    before, earlier = completed(), outputs()
    eventually(lambda: "stockpot:default:tick:0" in stack.temporal("schedule", "list"))
    second = int(time.time())
    eventually(lambda: time.time() > second + 1)  # a start's id holds its second, and Temporal drops one that is taken
    stack.temporal("schedule", "trigger", "--schedule-id", "stockpot:default:tick:0")
    eventually(lambda: completed() > before)
    assert outputs() == [*earlier, 1]


def test_after_temporal_has_lost_its_data_everything_goes_on_but_only_when_asked(tmp_path, service, postgres):
    needed("git")
    (tmp_path / "backends.yaml").write_text("backends: {shell: {adapter: process, command: [sh]}}")
    with Deployment(
        tmp_path, forks=True, database_url=postgres.new_database(), backends=tmp_path / "backends.yaml"
    ) as stack:
        api, run, agent = stack.api, InFlight(stack.api, service), agents.create(stack.api, "shell")
        agents.take_turn(api, agent, "echo stirred")
        api.push("tick", CRON)
        api.push("single", "concurrency: {limit: 1}\nnodes: {a: {use: wait, with: {event: go}}}")
        first, queued = api.paused(api.start("single"))["id"], api.start("single")
        api.start("nodes: {a: {use: echo}}", finalCallbackUrl=service.on("/end", Reply(status=503)))
        eventually(lambda: service.to("/end"))
        stack.lose_temporal()
        service.on("/end", {})
        run.answer("1")
        run.answer("child")
        eventually(lambda: "`stockpot db recover`" in stack.logs())
        assert (run.reasons(), api.run(run.id)["status"]) == ([], "paused")

        assert stack.cli("db", "recover").stdout.startswith("Live runs: 5.")

        run.finish()
        assert run.reasons() == ["restore"]
        for id in (first, queued):
            api.command(id, "event", name="go")
            api.ended(id)
        assert api.ended(first)["finishedAt"] <= api.ended(queued)["startedAt"]
        assert agents.take_turn(api, agent, "echo again")["status"] == "completed"
        eventually(lambda: api.json("/deliveries", state="delivered")["deliveries"])
        cron_starts(stack)


def test_a_process_in_the_wrong_namespace_leaves_the_runs_alone(own_stack, service):
    stack, run = own_stack, InFlight(own_stack.api, service)
    stack.temporal("operator", "namespace", "create", "--namespace", "other")
    astray = stack.spawn("worker", TEMPORAL_NAMESPACE="other")
    eventually(lambda: "leaves them alone" in astray.log.read_text())
    stack.api.push("tick", CRON)

    run.finish()

    cron_starts(stack)
    assert run.reasons() == []
    assert "Total: 0" in stack.temporal("workflow", "count", "--namespace", "other")


@pytest.mark.parametrize("end", ["Failed", "Terminated"])
async def test_a_namesake_in_a_temporal_that_never_had_the_run_says_nothing_of_it(own_stack, end):
    stack, api = own_stack, own_stack.api
    api.push("review", "nodes: {a: {use: approval}}")
    id = api.paused(api.start("review"))["id"]
    stack.kill(stack.worker)
    stack.lose_temporal()
    stack.temporal("workflow", "start", "--task-queue", "stockpot", "--type", "review", "--workflow-id", id)
    if end == "Terminated":
        stack.temporal("workflow", "terminate", "--workflow-id", id)
    stack.start_worker()
    eventually(lambda: attributes(stack.history(id), f"workflowExecution{end}"))

    async with open_services(Settings(data=stack.data), [], address=stack.address) as services:
        await Recoverer(services).examine(await services.store.read(runs.get, None, id))

    assert stack.cli("db", "recover").stdout.startswith("Live runs: 1.")
    api.command(id, "approve", nodeId="a", approved=True)
    assert api.ended(id)["status"] == "completed"
    assert [each["reason"] for each in api.events(id, "execution-recovered")] == ["restore"]


def test_a_workflow_that_temporal_ends_at_a_limit_is_started_again(tmp_path, service):
    stack = Deployment(tmp_path, forks=True)
    stack.configure_temporal("limit.historyCount.error=300")
    with stack:
        run = InFlight(stack.api, service)
        for _ in range(300):
            if run.reasons():
                break
            command = stack.api.command(run.id, "event", name="noise")
            eventually(lambda: stack.api.json(f"/runs/{run.id}/commands/{command['id']}")["state"] == "confirmed")  # noqa: B023

        run.finish()

        assert run.reasons() == ["limit"]


@pytest.mark.parametrize("to", ["FirstWorkflowTask", "LastWorkflowTask", "a call in flight"])
def test_after_a_reset_the_run_goes_on_from_its_records(stack, service, unique, to):
    run = InFlight(stack.api, service, unique)
    point = ["--type", to]
    if to == "a call in flight":
        started = [each["eventId"] for each in stack.history(run.id) if "workflowTaskCompletedEventAttributes" in each]
        point = ["--event-id", started[1]]

    stack.temporal("workflow", "reset", "--workflow-id", run.id, *point, "--reason", "a test")

    assert eventually(run.reasons) == ["reset"]
    run.finish()


async def test_a_cancel_that_was_held_up_spares_the_retry(stack):
    api = stack.api
    id = api.paused(api.start("nodes: {a: {use: approval}}"))["id"]
    held_up = SimpleNamespace(run_id=id, kind="recipe", status="paused", attempt=1, cancels=True)
    api.command(id, "cancel")
    api.ended(id)
    api.command(id, "retry")
    api.paused(id)

    async with open_services(Settings(data=stack.data), [], address=stack.address) as services:
        assert await services.dispatcher._send(held_up)

    assert not attributes(stack.history(id), "workflowExecutionCancelRequested")
    api.command(id, "approve", nodeId="a", approved=True)
    assert api.ended(id)["status"] == "completed"


@pytest.mark.parametrize("cleanup", ["", "finally: {tidy: {use: echo}}"])
async def test_a_cancel_that_a_recovery_overtakes_reaches_the_new_execution(stack, monkeypatch, cleanup):
    api = stack.api
    id = api.paused(api.start(f"nodes: {{a: {{use: approval}}}}\n{cleanup}"))["id"]
    wakeup = SimpleNamespace(run_id=id, kind="recipe", status="paused", attempt=1, cancels=True)

    async with open_services(Settings(data=stack.data), [], address=stack.address) as services:

        async def describe_and_be_overtaken(handle):
            monkeypatch.undo()
            found = await handle.describe()
            await Recoverer(services).task_failed(id, found.run_id, "a test")
            return found

        monkeypatch.setattr(WorkflowHandle, "describe", describe_and_be_overtaken)
        assert await services.dispatcher._send(wakeup)

    eventually(lambda: attributes(stack.history(id), "workflowExecutionCanceled"))
    assert api.run(id)["status"] == "canceled"
    assert [each["reason"] for each in api.events(id, "execution-recovered")] == ["replay"]
    assert len(api.events(id, "node-completed")) == bool(cleanup)


def test_db_recover_during_a_retry_does_not_take_the_closing_workflow_for_the_new_one(own_stack):
    stack, api = own_stack, own_stack.api
    id = api.paused(api.start("nodes: {a: {use: approval}}"))["id"]
    stack.kill(stack.worker)
    api.command(id, "cancel")
    stack.write(abandoned.close, id, 1, Ending("canceled"))  # as by a worker that then dies
    api.command(id, "retry")

    stack.cli("db", "recover")
    eventually(lambda: attributes(stack.history(id), "workflowExecutionSignaled"))  # the recoverer has looked at it
    stack.start_worker()

    eventually(lambda: api.run(id)["status"] != "pending")
    api.command(id, "approve", nodeId="a", approved=True)
    assert (api.ended(id)["status"], api.run(id)["attempt"]) == ("completed", 2)


@pytest.mark.parametrize("is_asked", [False, True])
def test_a_temporal_that_is_back_at_a_canceled_attempt_spares_the_retry(own_stack, is_asked):
    stack, api = own_stack, own_stack.api
    id = api.paused(api.start("nodes: {a: {use: approval}}"))["id"]
    api.command(id, "cancel")
    eventually(lambda: attributes(stack.history(id), "workflowExecutionCanceled"))
    backup = stack.back_up_temporal()
    api.command(id, "retry")
    api.paused(id)
    stack.kill(stack.worker)
    stack.kill(stack.gateway)

    stack.lose_temporal(back_to=backup)
    if is_asked:
        stack.cli("db", "recover")
    stack.start_worker()
    stack.start_gateway(stack.port)

    api.command(id, "approve", nodeId="a", approved=True)
    assert (api.ended(id)["status"], api.run(id)["attempt"]) == ("completed", 2)


def test_a_history_whose_payload_is_gone_is_left_behind(own_stack):
    stack, api = own_stack, own_stack.api
    id = api.paused(api.start("nodes: {a: {use: big, with: {mebibytes: 0.1}}, b: {use: approval, after: a}}"))["id"]
    eventually(lambda: "pendingWorkflowTask" not in stack.describe(id))
    stack.kill(stack.worker)
    shutil.rmtree(stack.data / "blobs" / "payloads")
    stack.start_worker()

    api.command(id, "approve", nodeId="b", approved=True)

    assert api.ended(id, timeout=120)["status"] == "completed"
    assert [event["reason"] for event in api.events(id, "execution-recovered")] == ["replay"]


def test_a_repeated_task_keeps_the_times_and_results_of_the_one_that_was_lost(own_stack, service):
    stack, api, release = own_stack, own_stack.api, threading.Event()
    service.on("/first", "once")
    service.on("/second", lambda _: release.wait(600))
    id = api.start(
        """
nodes:
  paid:   {use: wait, with: {event: paid, timeout: 1h}}
  first:  {use: http, local: true, with: {url: "{{ input.url }}/first"}}
  second: {use: http, local: true, after: first, with: {url: "{{ input.url }}/second", json: {at: "{{ now }}"}}}
""",
        {"url": service.url},
    )
    eventually(lambda: service.to("/second"))
    waits = api.run(id)["waits"]
    stack.kill(stack.worker)
    release.set()
    stack.start_worker()

    assert api.paused(id)["waits"] == waits
    one, other = service.to("/second")
    assert (one.json, one.headers["idempotency-key"]) == (other.json, other.headers["idempotency-key"])
    assert len(service.to("/first")) == 1


def test_local_calls_are_not_made_again_when_their_task_times_out(stack, service):
    api, release = stack.api, threading.Event()
    service.on("*", lambda request: release.wait(600) and request.path)
    call = {"use": "http", "local": True, "timeout": "10m", "with": {"url": service.url + "/{{ item }}"}}
    id = api.start(
        {"nodes": {"each": {"use": "foreach", "with": {"items": [0, 1], "concurrency": 2}, "nodes": {"call": call}}}}
    )
    eventually(lambda: len(service.requests) == 2)

    with stack.frozen(stack.worker):
        eventually(lambda: attributes(stack.history(id), "workflowTaskTimedOut"))
    eventually(lambda: attributes(stack.history(id), "workflowTaskCompleted"))
    release.set()

    assert (api.ended(id)["output"], len(service.requests)) == (["/0", "/1"], 2)


def test_a_task_that_keeps_failing_shows_in_the_api_and_the_metrics(tmp_path):
    port = free_port()
    with Deployment(tmp_path, forks=True, payload_key=OLD) as stack:
        api = stack.api
        stack.start_gateway(free_port(), STOCKPOT_METRICS_PORT=str(port))
        stuck, doomed = (api.paused(api.start("nodes: {a: {use: wait, with: {event: go}}}"))["id"] for _ in range(2))
        stack.kill(stack.worker)
        keyless_worker = stack.spawn("worker", STOCKPOT_PAYLOAD_KEY="")
        api.command(stuck, "event", name="go")
        api.command(doomed, "cancel")

        api.until(stuck, lambda run: "Add that key to STOCKPOT_PAYLOAD_KEY" in str(run["trouble"]), timeout=120)

        assert api.ended(doomed)["status"] == "canceled"
        assert "stockpot_runs_in_trouble 1.0" in keyless.get(f"http://127.0.0.1:{port}/metrics").text
        assert "keeps failing" in stack.cli("runs", "show", stuck).stdout
        stack.kill(keyless_worker)
        stack.start_worker()
        assert (api.ended(stuck, timeout=120)["trouble"], api.events(stuck, "execution-recovered")) == (None, [])


def test_cron_goes_on_after_the_payload_key_is_rotated(tmp_path):
    with Deployment(tmp_path, forks=True, payload_key=OLD) as stack:
        stack.api.push("tick", CRON)
        for _ in range(2):  # the schedule learns of a run's result only when the next is due
            cron_starts(stack)
        for keys in (f"{NEW},{OLD}", NEW):
            stack.kill(stack.worker)
            stack.kill(stack.gateway)
            stack.environment["STOCKPOT_PAYLOAD_KEY"] = keys
            stack.worker, stack.gateway = stack.start_worker(), stack.start_gateway(stack.port)
            eventually(lambda: stack.write(schedule_key) == Encryption(NEW).key_id)

        cron_starts(stack)


def schedule_key(db):
    return db.scalar(select(tables.schedules.c.payload_key))


def test_a_worker_waits_for_temporal(own_stack):
    stack = own_stack
    stack.kill(stack.server.process)
    stack.kill(stack.worker)
    patient, stopped = stack.start_worker(wait=False), stack.start_worker(wait=False)
    eventually(lambda: all("Waiting for Temporal" in each.log.read_text() for each in (patient, stopped)))
    stopped.terminate()
    assert stopped.wait() == 0

    stack.start_temporal()

    assert stack.api.output("nodes: {a: {use: echo, with: {value: 1}}}") == 1


async def test_a_slow_step_is_not_taken_for_a_deadlock(tmp_path, monkeypatch):
    advance = Engine.advance
    monkeypatch.setattr(Engine, "advance", lambda *given, **more: time.sleep(2.5) or advance(*given, **more))
    async with skipping_time(tmp_path, []) as (_, services):
        run = await services.store.write(
            runs.create, "default", plan_of("nodes: {a: {use: set, with: {value: 1}}}"), {}
        )
        await services.dispatcher.start(run)
        workflow = services.temporal.get_workflow_handle(run.id)

        assert await asyncio.wait_for(workflow.result(), 60) == 1
        assert not any(
            each.HasField("workflow_task_failed_event_attributes") for each in (await workflow.fetch_history()).events
        )
