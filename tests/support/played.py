"""Runs on a real store and engine, with no Temporal. The test says which run moves next, and so settles every race."""

import time
from dataclasses import replace

import pytest

from stockpot.engine.engine import Engine
from stockpot.engine.state import Ending, Failure
from stockpot.process.services import open_store
from stockpot.process.settings import Settings
from stockpot.store import abandoned, checkpoints, claims, commands, journal, mail, runs, views
from stockpot.store.keys import Caller
from stockpot.wire.protocol import OpenRun
from tests.support.recipes import plan_of

WAITS = "nodes: {gate: {use: wait, with: {event: go}}}"


@pytest.fixture
async def played(tmp_path):
    settings = Settings(data=tmp_path)
    async with open_store(settings) as store:
        yield Played(store, settings)


class Played:
    def __init__(self, store, settings):
        self._store, self._settings = store, settings
        self._engines = {}

    def do(self, query, *arguments):
        return self._store.dialect.write(lambda db: query(db, *arguments))

    def create(self, recipe, input=None, *, run="main", version=1, **others):
        programs = plan_of(recipe, **others).programs
        stored = {name: program.model_copy(update={"version": version}) for name, program in programs.items()}
        plan = plan_of(recipe).model_copy(update={"main": run, "programs": stored})
        return self.do(runs.create, "default", plan, input or {}).id

    def start(self, *arguments, **keys):
        id = self.create(*arguments, **keys)
        self.settle()
        return id

    def row(self, id):
        return self.do(runs.get, None, id)

    def view(self, id):
        return self.do(views.run, "default", id)

    def events(self, id):
        return self.do(views.event_page, "default", id, 0, 1_000)[0].events

    def children(self, id):
        return self.view(id).child_run_ids

    def statuses(self, *ids):
        return [self.row(id).status for id in ids]

    def send(self, id, type, **payload):
        if type == "retry":
            self.do(commands.retry, "default", id, None, {"from": None, **payload}, None)
        else:
            self.do(commands.accept, Caller("default", "test"), id, type, payload, None)

    def release(self, *ids):
        for id in ids:
            self.send(id, "event", name="go")
        self.settle()

    def lose(self, id, status="failed"):
        """As when an operator ends its workflow."""
        error = Failure("timed_out", "It timed out in Temporal.") if status == "failed" else None
        self.do(abandoned.close, id, self.row(id).attempt, Ending(status, error=error))

    def restore(self, id):
        return self.do(checkpoints.restore, "default", self.do(checkpoints.save, "default", id, None).id).id

    def move(self, id):
        """Take the run as far as it goes by itself, and tell whether it did anything."""
        run = self.row(id)
        if run.status == "pending":
            execution = f"attempt {run.attempt}"
            request = OpenRun(id, run.recipe, run.tenant, execution, execution, None, run.attempt, False)
            handover = self.do(claims.claim, request, self._settings)
            if handover.is_queued:
                return False
            self._engines[id] = Engine(handover.plan, handover.state)
        engine, has_moved = self._engines[id], False
        while not engine.state.ended and ((unread := self.do(mail.first_slice, id)).size or engine.has_work()):
            step = engine.advance(time.time(), unread.messages)
            self.do(journal.record, replace(step.journal, step=self.row(id).step + 1, taken=unread.rows))
            has_moved = True
        return has_moved

    def settle(self):
        while True:
            everyone = reversed(self.do(runs.search, "default", None, 500).items)
            live = [run for run in everyone if run.status in runs.LIVE and run.kind == "recipe"]
            if not sum(self.move(run.id) for run in live if run.execution or run.start_after):
                return
