"""What earlier releases stored opens whole in this one."""

import json
import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest
from temporalio.client import WorkflowHistory
from temporalio.worker import Replayer

from stockpot.process.settings import Settings
from stockpot.store.blobs import Blobs
from stockpot.store.database import Store
from stockpot.temporal.connection import data_converter
from tests.releases.save import MASTER_KEY
from tests.releases.stories import STALL, hire_a_waiter, order_a_plate
from tests.support.api import expect, keyless, post
from tests.support.deployment import Deployment
from tests.support.models import SIGNATURE
from tests.support.waiting import eventually
from workflows import WORKFLOWS


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*.zip")), ids=lambda archive: archive.stem)
def saved(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path)
    return tmp_path


def histories(saved, *, of_recipes):
    """By their workflow type."""
    for file in sorted((saved / "histories").iterdir()):
        history = WorkflowHistory.from_json(file.name.rsplit(".", 2)[0], file.read_text())
        type = history.events[0].workflow_execution_started_event_attributes.workflow_type.name
        if type.startswith("stockpot.") is not of_recipes:
            yield type, history


def replayer(saved):
    store, blobs = Store(f"sqlite:///{saved}/data/stockpot.db"), Blobs(Settings(data=saved / "data"))
    return Replayer(workflows=WORKFLOWS, data_converter=data_converter(store, blobs))


async def test_the_histories_of_agents_and_deliveries_replay(saved):
    found = list(histories(saved, of_recipes=False))
    for _, history in found:
        await replayer(saved).replay_workflow(history)

    assert {type for type, _ in found} == {"stockpot.agent", "stockpot.delivery"}


async def test_the_history_of_a_recipe_is_never_replayed_by_other_code(saved, monkeypatch):
    """Its run crosses over to a new execution instead, which `tests/integration/temporal/test_upgrades.py` shows."""
    monkeypatch.setattr("workflows.opening.STAMP", "of-other-code")
    found = list(histories(saved, of_recipes=True))
    for _, history in found:
        with pytest.raises(RuntimeError, match="written by another version"):
            await replayer(saved).replay_workflow(history)

    assert {type for type, _ in found} >= {"banquet", "undecided", "sleeping"}


def as_far_as(new, old):
    """A later release may add fields."""
    if isinstance(new, dict) and isinstance(old, dict):
        return {key: as_far_as(value, old[key]) for key, value in new.items() if key in old}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return list(map(as_far_as, new, old))
    return new


@pytest.fixture(params=["the data folder", "the backup, on PostgreSQL"])
def reopened(request, saved):
    """Beside an empty Temporal, and with no worker yet, so that nothing moves."""
    if request.param == "the data folder":
        stack, command = Deployment(saved, forks=True, master_key=MASTER_KEY), ["recover"]
    else:
        shutil.rmtree(saved / "data")
        url = request.getfixturevalue("postgres").new_database()
        stack, command = (
            Deployment(saved, forks=True, master_key=MASTER_KEY, database_url=url),
            ["restore", "backup.zip"],
        )
    with ExitStack() as stopping:
        stopping.push(stack)
        assert stack.cli("db", *command).returncode == 0
        stack.start_temporal()
        stack.start_gateway(stack.port)
        yield stack


def go_on_clearing(api, racing, undoing):
    assert expect(202, api.post("/events", json={"name": "gong", "key": "hall"}))["runIds"] == [racing]
    for id, guests in ((undoing, 1), (racing, 2)):
        for item in (2, 1):
            run = api.until(id, lambda run, said=f"{item} of {guests}": said in str(run["waits"]))
            api.command(id, "approve", nodeId=run["waits"][0]["nodeId"], approved=True)
        assert (api.ended(id)["status"], api.node(id, "finally.sweep")["output"]) == ("failed", "failed")
    eventually(lambda: [run["output"] for run in api.json("/runs", recipe="watching")["runs"]] == ["failed"] * 2)
    again = api.until(api.start("clearing"), lambda run: run["waits"])["id"]
    assert [api.node(again, path)["output"] for path in ("count", "fresh")] == [3, []]


def go_on_plating(api, run):
    again = order_a_plate(api)
    assert (again.status_code, again.headers["x-run"], again.text) == (201, run["id"], "A photo of soup")
    sent = api.node(run["id"], "job")["settings"]["value"]
    hook, link = (api.url + "/" + sent[key].split("/", 3)[3] for key in ("hook", "link"))
    assert [expect(200, post(hook, {"ready": id}))["status"] for id in (6, 7)] == ["progress", "resumed"]
    api.until(run["id"], lambda run: run["nodes"]["taste"]["status"] == "paused")
    assert not keyless.post(link, data={"decision": "approve"}).is_error
    assert api.ended(run["id"])["output"] == [{"ready": 7}, True]


def go_on_shopping(api, id, service):
    """The connection moves to this test's service, and keeps its consent."""
    stall = api.json("/connections/stall")
    urls = {"baseUrl": service.url, "authorizeUrl": stall["authorizeUrl"], "tokenUrl": stall["tokenUrl"]}
    expect(200, api.put("/connections/stall", json=STALL | urls))
    service.on("/stalls/leeks", "bought")
    fresh = api.paused(api.start("shopping"))["id"]
    expect(204, api.delete("/connectors/market"))
    for each in (id, fresh):
        api.command(each, "approve", nodeId="ask", approved=True)
        assert api.ended(each)["output"] == "bought"
    sent = [(each.method, each.target, each.headers["authorization"]) for each in service.to("/stalls/leeks")]
    assert sent == [("POST", "/stalls/leeks?kinds=young%7Cgreen", "Bearer made-up-access")] * 2


def go_on_serving(api, run, service):
    model = hire_a_waiter(api, service).says("Here you are.")
    api.command(run["childRunIds"][0], "approve", nodeId="ask", approved=True)
    assert api.ended(run["id"])["output"]["usage"] == {"input_tokens": 6, "output_tokens": 10}
    [sent] = (each.body.decode() for each in model.requests)
    said = ("What is there?", "Soup.", "More, please.", SIGNATURE, "granted", "unknown_tool")
    assert sorted(said, key=sent.index) == list(said)


def test_the_store_opens_whole_and_its_runs_go_on(saved, reopened, service):
    api, answers = reopened.api, json.loads((saved / "answers.json").read_text())
    assert {path: as_far_as(api.json(path), old) for path, old in answers.items()} == answers
    reopened.start_worker()

    (file,) = (answer["output"] for path, answer in answers.items() if path.endswith("/nodes/file"))
    assert api.get(f"/files/{file['id']}").text == "x" * 70_000

    url = service.on("/", {})
    api.output({"nodes": {"use": {"use": "http", "with": {"url": url, "headers": {"key": "{{ secrets.PANTRY }}"}}}}})
    assert service.requests[0].headers["key"] == "open-sesame"

    spoiled = api.json("/runs", recipe="spoiled")["runs"][0]["id"]
    api.command(spoiled, "retry")
    api.until(spoiled, lambda run: (run["attempt"], run["status"]) == (2, "failed"))
    assert [event["nodeId"] for event in api.events(spoiled, "node-started")] == ["first", "spoil", "spoil"]

    for tasting in api.json("/runs", recipe="tasting")["runs"]:  # from 0.4.0 on
        api.command(tasting["id"], "approve", nodeId="each[1].sip", approved=True)
        assert api.ended(tasting["id"])["output"] == [1, 2, 3]

    if clearing := [run["id"] for run in api.json("/runs", recipe="clearing")["runs"]]:  # from 0.5.0 on
        go_on_clearing(api, *clearing)

    for plating in api.json("/runs", recipe="plating")["runs"]:  # from 0.6.0 on
        go_on_plating(api, plating)

    for shopping in api.json("/runs", recipe="shopping")["runs"]:  # from 0.7.0 on
        go_on_shopping(api, shopping["id"], service)

    for weighing in api.json("/runs", recipe="weighing")["runs"]:  # from 0.8.0 on
        api.command(weighing["id"], "approve", nodeId="ask", approved=True)
        assert api.ended(weighing["id"])["output"] == 500

    for serving in api.json("/runs", recipe="serving", status="paused")["runs"]:  # from 0.9.0 on
        go_on_serving(api, serving, service)

    queued, undecided = (run["id"] for run in api.json("/runs", recipe="undecided")["runs"])
    eventually(lambda: api.events(undecided, "execution-recovered"))
    api.command(undecided, "cancel")
    api.ended(undecided)
    api.paused(queued)
    api.command(undecided, "retry")
    for id in (queued, undecided):
        api.paused(id)
        api.command(id, "approve", nodeId="review", approved=True)
        assert api.ended(id)["output"] == id
    assert [event["reason"] for event in api.events(undecided, "execution-recovered")] == ["restore"]
    (checkpoint,) = api.json(f"/runs/{undecided}/checkpoints")["checkpoints"]
    restored = api.paused(expect(201, api.post(f"/checkpoints/{checkpoint['id']}/restore"))["id"])["id"]
    api.command(restored, "approve", nodeId="review", approved=True)
    assert api.ended(restored)["output"] == undecided
