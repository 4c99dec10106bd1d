"""Runs a case on a real Temporal, store and worker. Its activities become `http` calls to a scripted service."""

import json
import time
from collections import defaultdict
from contextlib import suppress
from copy import deepcopy
from uuid import uuid4

from tests.reference.case import ACTIVITY, MAIN, Effect, Ending, Event, child_name, reply, walk
from tests.reference.ways import Observed, comparable, recipes_for
from tests.support.api import ENDED, expect
from tests.support.service import Reply
from tests.support.waiting import stretched

PACE = 1 / 100
"""How long a second of the case takes."""
DURATIONS = {"for", "every", "delay", "poll_interval", "per"}


class RealWorld:
    def __init__(self, stack, service, case, way, *, events):
        """`events` is about how many the run has, for placing the mishaps."""
        self.stack, self.api, self.service, self.case, self.way = stack, stack.api, service, case, way
        self.prefix = f"r{uuid4().hex[:8]}"
        self.mishaps = sorted((int(share * events), kind) for kind, share in way.mishaps)
        # A batch that was in flight at a reset goes on beside its successor until its next heartbeat.
        self.mishaps += [(events // 2, "reset")] if way.recovers and not way.batch else []
        self.names, self.originals, self.tasks, self.answered = {}, {}, {}, set()
        self.effects = defaultdict(list)
        self.is_down = self.owes_a_retry = self.was_reset = False
        self.copies = []
        """Each restored run, with the events that the original had before the checkpoint."""

    def play(self):
        """Gives what was seen of the run, and of each restored copy beside what came before it."""
        for name, recipe in recipes_for(self.case, self.way).items():
            self.api.push(f"{self.prefix}-{name}", self.for_real(recipe))
        root = self.api.start(f"{self.prefix}-{MAIN}", self.case.input)
        deadline = time.monotonic() + stretched(120)
        while live := [
            run for id in (root, *dict(self.copies)) for run in self.family(id) if run["status"] not in ENDED
        ] or self.retry(root):
            assert time.monotonic() < deadline, f"Never ended: {live}"
            for run in live:
                self.answer(run)
            self.disturb(self.api.run(root))
            time.sleep(0.03)
        return self.observe(root), [(self.observe(id), before) for id, before in self.copies]

    def for_real(self, recipe):
        recipe = deepcopy(recipe)
        for trigger in recipe.get("triggers", {}).values():
            trigger["run"] = f"{self.prefix}-{trigger['run']}"
        for _, node in walk(recipe):
            settings = node["with"]
            if "recipe" in settings:
                settings["recipe"] = f"{self.prefix}-{settings['recipe']}"
            if node["use"] == ACTIVITY:
                said = {"run": "{{ run.id }}", "path": "{{ node.path }}", "value": settings["value"]}
                node |= {"use": "http", "with": {"url": self.service.on(f"/{self.prefix}", self.serve), "json": said}}
                if "pending" not in node:
                    node.setdefault("retry", {"delay": 1})
            for holder in (settings, *(node.get(key, {}) for key in ("retry", "pending", "throttle"))):
                holder |= {key: holder[key] * PACE for key in holder.keys() & DURATIONS}
        return recipe

    def family(self, id):
        run = self.api.run(id)
        return [run, *(each for child in run["childRunIds"] for each in self.family(child))]

    def name_of(self, id):
        if id not in self.names:
            run, name = self.api.run(id), MAIN
            if run["restoredFrom"]:
                name = self.name_of(self.originals[run["restoredFrom"]])
            elif parent := run["parentRunId"]:
                input = run["triggerId"] and self.comparable(run["input"])
                path = None if run["triggerId"] else self.caller_of(parent, id)
                name = child_name(self.name_of(parent), path=path, trigger=run["triggerId"], input=input)
            self.names[id] = name
        return self.names[id]

    def caller_of(self, parent, id):
        return next(each["nodeId"] for each in self.api.events(parent, "child-started") if each["childRunId"] == id)

    def comparable(self, value):
        for text in set(json.dumps(comparable(value, {})).split('"')):
            if len(text) == 32 and text.isalnum():
                self.name_of(text)
        return comparable(value, self.names)

    # Services

    def move(self, id, path):
        attempt = self.api.node(id, path)["attemptCount"]
        return attempt, self.case.move(self.name_of(id), path, attempt, None)

    def serve(self, request):
        id, path, key = request.json["run"], request.json["path"], request.headers["idempotency-key"]
        seq, (attempt, move) = self.api.run(id)["lastSeq"], self.move(id, path)
        value = self.comparable(request.json["value"])
        effect = Effect(0, self.names[id], path, attempt, json.dumps(value, sort_keys=True), key)
        # After a reset two executions may make the same call, and the slower can arrive when its node has moved on.
        if not (self.was_reset and any(effect == earlier for _, earlier in self.effects[id])):
            self.effects[id].append((seq, effect))
        time.sleep(move.after * PACE)
        if self.is_down and not self.case.is_sheltered(self.names[id], path):
            self.is_down, self.owes_a_retry = False, True
            return Reply({}, 400)
        if not move.task:
            return {"yes": reply(path, value), "error": Reply({}, 503), "no": Reply({}, 400)}[move.answer]
        body = {"yes": {"result": reply(path, value)}, "no": {"success": False}, "silence": None}[move.answer]
        self.tasks[key] = None if move.task == "poll" else body
        poll = {"poll_url": self.service.on(f"/tasks/{key}", body or Reply({}, 202))} if move.task != "callback" else {}
        return {"pending": True, "task_id": key, **poll}

    def answer(self, run):
        for wait in run["waits"]:
            id, path = run["id"], wait["nodeId"]
            if wait["kind"] == "task":
                if body := self.tasks.get(wait["taskId"]):
                    self.api.call_back(wait["taskId"], **body)
            elif (move := self.move(id, path)[1]).answer == "silence":
                continue
            elif wait["kind"] == "approval":
                self.command(id, "approve", nodeId=path, approved=move.answer == "yes")
            elif (id, path, wait["expiresAt"]) not in self.answered:
                self.answered.add((id, path, wait["expiresAt"]))
                event = {"name": wait["event"], "payload": reply(path, "sent")}
                if wait["key"] is None:
                    self.command(id, "event", **event)
                else:
                    expect(202, self.api.post("/events", json=event | {"key": wait["key"]}))

    def command(self, id, type, **payload):
        """The run may have moved on since it was looked at."""
        response = self.api.post(f"/runs/{id}/commands", json={"type": type, "payload": payload})
        assert response.status_code in (202, 409), response.text

    # Mishaps

    def disturb(self, root):
        id = root["id"]
        if not self.mishaps or root["lastSeq"] < self.mishaps[0][0] or root["status"] in ENDED or self.owes_a_retry:
            return
        match self.mishaps.pop(0)[1]:
            case "cancel":
                self.owes_a_retry = True
                self.command(id, "cancel")
            case "outage":
                self.is_down = not self.copies
            case "restore":
                self.is_down, before = False, self.observe(id).events
                checkpoint = expect(201, self.api.post(f"/runs/{id}/checkpoints", json={}))
                for run in self.family(id):
                    saved = self.api.json(f"/runs/{run['id']}/checkpoints")["checkpoints"]
                    self.originals |= {each["id"]: run["id"] for each in saved}
                copy = expect(201, self.api.post(f"/checkpoints/{checkpoint['id']}/restore"))
                self.copies.append((copy["id"], before))
            case "reset":
                self.was_reset = True
                with suppress(AssertionError):  # Temporal refuses if no task of this execution has ended yet
                    self.stack.temporal("workflow", "reset", "-w", id, "--type", "LastWorkflowTask", "--reason", "test")

    def retry(self, root):
        self.is_down = False
        if not self.owes_a_retry or (run := self.api.run(root))["status"] == "completed":
            return []
        self.owes_a_retry = False
        self.api.command(root, "retry")
        return [self.api.until(root, lambda retried: retried["attempt"] > run["attempt"])]

    def observe(self, root):
        family = self.family(root)
        seen = Observed(is_retimed=True, is_disturbed=bool(self.way.mishaps))
        for run in family:
            id, name = run["id"], self.name_of(run["id"])
            facts = list(self.effects[id])
            for event in self.api.events(id):
                if event["type"] == "execution-started" and event.get("attempt", 1) > 1:
                    facts.append((event["seq"] - 0.5, Event(0, name, "retried")))
                about = self.name_of(event["childRunId"]) if "childRunId" in event else event.get("nodeId")
                facts.append((event["seq"] - 0.5, Event(0, name, event["type"], about)))
            for _, fact in sorted(facts, key=lambda each: each[0]):
                seen.diary.append((id, fact))
                (seen.effects if isinstance(fact, Effect) else seen.events).append(fact)
        if error := family[0]["error"]:
            details = {"details": self.comparable(error["details"])} if "details" in error else {}
            error = {"code": error["code"], "node": error["nodeId"], **details}
        seen.ending = Ending(family[0]["status"], self.comparable(family[0]["output"]), error)
        return seen
