"""What earlier releases stored opens whole in this one."""

import json
import shutil
from pathlib import Path

import pytest
from temporalio.client import WorkflowHistory
from temporalio.worker import Replayer
from temporalio.workflow import NondeterminismError

from stockpot.services.temporal import data_converter
from stockpot.settings import Settings
from stockpot.store.blobs import Blobs
from tests.releases.save import MASTER_KEY
from tests.support.api import expect
from tests.support.deployment import Deployment
from workflows import WORKFLOWS
from workflows.recorder import Recorder


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*.zip")), ids=lambda archive: archive.stem)
def saved(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path)
    return tmp_path


async def replay(saved):
    """Gives the workflow types that were replayed."""
    replayer = Replayer(workflows=WORKFLOWS, data_converter=data_converter(Blobs(Settings(data=saved / "data"))))
    types = set()
    for file in (saved / "histories").iterdir():
        history = WorkflowHistory.from_json(file.name.rsplit(".", 2)[0], file.read_text())
        await replayer.replay_workflow(history)
        types.add(history.events[0].workflow_execution_started_event_attributes.workflow_type.name)
    return types


async def test_histories_replay(saved):
    assert await replay(saved) >= {"banquet", "undecided", "sleeping", "stockpot.agent", "stockpot.delivery"}


async def test_a_change_to_what_is_scheduled_is_noticed(saved, monkeypatch):
    monkeypatch.setattr(Recorder, "_carrier_for", lambda *_: None)

    with pytest.raises(NondeterminismError):
        await replay(saved)


def as_far_as(new, old):
    """A later release may add fields."""
    if isinstance(new, dict) and isinstance(old, dict):
        return {key: as_far_as(value, old[key]) for key, value in new.items() if key in old}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return list(map(as_far_as, new, old))
    return new


@pytest.fixture(params=["the data folder", "the backup, on PostgreSQL"])
def reopened(request, saved):
    if request.param == "the data folder":
        stack = Deployment(saved, master_key=MASTER_KEY)
    else:
        shutil.rmtree(saved / "data")
        url = request.getfixturevalue("postgres").new_database()
        stack = Deployment(saved, master_key=MASTER_KEY, database_url=url)
        assert stack.cli("db", "restore", "backup.zip").returncode == 0
    with stack:
        yield stack.api


def test_the_store_opens_whole_and_its_runs_go_on(saved, reopened, service):
    api, answers = reopened, json.loads((saved / "answers.json").read_text())
    assert {path: as_far_as(api.json(path), old) for path, old in answers.items()} == answers

    (file,) = (answer["output"] for path, answer in answers.items() if path.endswith("/nodes/file"))
    assert api.get(f"/files/{file['id']}").text == "x" * 70_000

    url = service.on("/", {})
    api.output({"nodes": {"use": {"use": "http", "with": {"url": url, "headers": {"key": "{{ secrets.PANTRY }}"}}}}})
    assert service.requests[0].headers["key"] == "open-sesame"

    spoiled = api.json("/runs", recipe="spoiled")["runs"][0]["id"]
    api.command(spoiled, "retry")
    api.until(spoiled, lambda run: (run["attempt"], run["status"]) == (2, "failed"))
    assert [event["nodeId"] for event in api.events(spoiled, "node-started")] == ["first", "spoil", "spoil"]

    queued, undecided = (run["id"] for run in api.json("/runs", recipe="undecided")["runs"])
    for id in (queued, undecided):  # this Temporal does not know them
        api.command(id, "cancel")
        api.ended(id)
    (checkpoint,) = api.json(f"/runs/{undecided}/checkpoints")["checkpoints"]
    restored = api.paused(expect(201, api.post(f"/checkpoints/{checkpoint['id']}/restore"))["id"])["id"]
    api.command(restored, "approve", nodeId="review", approved=True)
    assert api.ended(restored)["output"] == undecided
