"""Retention, backup and restore, on both databases."""

import time

from sqlalchemy import func, select

from stockpot.process.services import open_store
from stockpot.store import tables
from stockpot.store.blobs import Blobs
from stockpot.store.pruning import prune
from tests.support.api import expect
from tests.support.deployment import Deployment

FILED = """
nodes:
  big:  {use: big, with: {mebibytes: 0.2}}
  task: {use: starts_task, after: big, with: {task_id: "{{ run.id }}"}}
  file: {use: export, after: task, with: {filename: a.txt, content: soup}}
  note: {use: notify, after: file, with: {title: Filed}}
output: "{{ nodes.file }}"
"""
STANDING = ("api_keys", "recipes", "components", "backends", "secrets", "stamps", "home")


def filed(api):
    id = api.start(FILED)
    api.call_back(id, result=1)
    return api.ended(id)


async def test_retention_removes_old_runs_whole_and_nothing_that_is_needed(settings_on_each, tmp_path):
    with Deployment(tmp_path, forks=True, database_url=settings_on_each.database_url or "") as stack:
        api = stack.api
        old, saved, lender = filed(api), filed(api), filed(api)
        checkpoint = expect(201, api.post(f"/runs/{saved['id']}/checkpoints"))["id"]
        api.push("slow", "nodes: {a: {use: approval}}")
        parent = api.finish("nodes: {a: {use: call, with: {recipe: slow, wait: false}}}")
        borrower = api.paused(api.start("slow", {"file": lender["output"]}))["id"]

        assert stack.cli("db", "prune", "--older-than", "1h").stdout == "Runs removed: 0\n"
        assert stack.cli("db", "prune", "--older-than", "0s").stdout == "Runs removed: 1\n"

        expect(404, api.get(f"/runs/{old['id']}"))
        expect(404, api.get(f"/files/{old['output']['id']}"))
        assert api.get(f"/files/{lender['output']['id']}").text == "soup"
        assert api.ended(expect(201, api.post(f"/checkpoints/{checkpoint}/restore"))["id"])["output"] == saved["output"]
        expect(204, api.delete(f"/checkpoints/{checkpoint}"))
        for id in (borrower, parent["output"]):
            api.command(id, "cancel")
            api.ended(id)
    async with open_store(settings_on_each) as store:
        assert await prune(store, Blobs(settings_on_each), time.time()) == 6

        def rows(db):
            return {
                name: db.scalar(select(func.count()).select_from(table))
                for name, table in tables.metadata.tables.items()
            }

        assert [name for name, count in (await store.read(rows)).items() if count and name not in STANDING] == []
    assert [file for file in (stack.data / "blobs").rglob("*") if file.is_file()] == []


def test_a_backup_moves_from_sqlite_to_postgresql_and_back(postgres, tmp_path):
    key = "a-dummy-master-key"
    for name in ("first", "second"):
        (tmp_path / name).mkdir()
    with Deployment(tmp_path / "first", forks=True, master_key=key) as first:
        expect(200, first.api.put("/secrets/A", json={"value": "dummy"}))
        done, waiting = filed(first.api), first.api.paused(first.api.start(FILED))
        first.api.command(waiting["id"], "event", name="noted")
        events = first.api.events(done["id"])
        assert first.cli("db", "backup", tmp_path / "one.zip").returncode == 0
        assert "not empty" in first.cli("db", "restore", tmp_path / "one.zip").stderr
    second = Deployment(tmp_path / "second", forks=True, master_key=key, database_url=postgres.new_database())
    assert "cannot be read as a backup" in second.cli("db", "restore", __file__).stderr

    assert second.cli("db", "restore", tmp_path / "one.zip").returncode == 0

    with second:
        api = second.api
        assert (api.run(done["id"]), api.events(done["id"])) == (done, events)
        assert api.get(f"/files/{done['output']['id']}").text == "soup"
        assert api.output("nodes: {a: {use: echo, with: {value: '{{ secrets.A | length }}'}}}") == 5
        api.call_back(waiting["id"], result=1)
        ended = api.ended(waiting["id"])
        assert (ended["status"], ended["attempt"], ended["nodes"]["big"]["attemptCount"]) == ("completed", 1, 1)
        assert second.cli("db", "backup", tmp_path / "two.zip").returncode == 0
    back = {"STOCKPOT_DATA": str(tmp_path / "third"), "STOCKPOT_DATABASE_URL": ""}
    assert second.cli("db", "restore", tmp_path / "two.zip", **back).returncode == 0
    assert "default" in second.cli("keys", "list", **back).stdout
