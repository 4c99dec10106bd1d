"""The client of one order: it starts the run, watches it and sends it commands, all through the API."""

import itertools
import random
import time

from tests.chaos.insisting import insist
from tests.chaos.ledger import Announcement, Command, Deadline
from tests.support.api import ENDED, expect

_BETWEEN_LOOKS = 5  # at a run from which only a call is awaited


class Customer:
    def __init__(self, order, seed, ledger, moments, api, supplier):
        self.order, self.moments, self.supplier = order, moments, supplier
        self.dice = random.Random(f"{seed} {order.name}")
        self.run = None
        self._ledger, self._api = ledger, api
        self._numbers = itertools.count(1)

    def start(self):
        order, url = self.order, self.supplier.url
        if order.kind == "burst" and order.held_for != "upgrade":
            self._store_in_batches("burst")
        if order.kind == "progress":
            self._start_by_webhook(order.input(url))
            return
        body = {"recipe": order.kind, "input": order.input(url)}
        body |= {"finalCallbackUrl": f"{url}/ended?{order.name}"} if order.kind == "delivery" else {}
        self.run = self._create_twice(self._ledger.accepted, "/runs", order.name, json=body)

    def _start_by_webhook(self, input):
        """A delivery and its redelivery. Each is answered by the recipe, or by the gateway if that takes too long."""
        for _ in range(2):
            reply = self._request("POST", f"{self._api.url}/hooks/default/{self.order.kind}", json=input)
            assert reply.status_code in (201, 202), reply.text
            self.run = reply.json()["runId"]
            self._ledger.accepted.setdefault(self.order.name, []).append(self.run)

    def _store_in_batches(self, name):
        """The first release refuses that for a body that waits, and its gateway may not be gone yet."""
        source = expect(200, self._request("GET", f"/recipes/{name}"))["source"]
        batched = source.replace("concurrency: 200}", "concurrency: 200, batch: true}")
        assert "batch: true" in batched
        for _ in self._now_and_then():
            if self._request("PUT", f"/recipes/{name}", content=batched).is_success:
                return

    def save_and_restore(self):
        saved = expect(201, self._request("POST", f"/runs/{self.run}/checkpoints", json={"label": "by hand"}))
        self._create_twice(self._ledger.restored, f"/checkpoints/{saved['id']}/restore", f"{self.order.name} again")

    def command(self, type, /, **payload):
        command = Command(self.order.name, self.run, type, payload, time.time())
        self._ledger.commands.append(command)
        body = {"type": type, "payload": payload, "idempotencyKey": str(next(self._numbers))}
        reply = self._request("POST", f"/runs/{self.run}/commands", json=body)
        command.answer = "accepted" if reply.is_success else reply.json()["code"]
        command.id, command.answered_at = reply.json().get("id"), time.time()
        return command

    def announce(self, payload):
        """Twice, under one idempotency key."""
        name = self.order.name
        body, headers = {"name": "paid", "key": name, "payload": payload}, {"Idempotency-Key": f"{name} {payload}"}
        for _ in range(2):
            sent = expect(202, self._request("POST", "/events", json=body, headers=headers))
            self._ledger.announcements.append(Announcement(name, payload, sent["id"], sent["status"], time.time()))

    def hold(self):
        self.moments.hold(self.order)

    def look(self):
        run = expect(200, self._request("GET", f"/runs/{self.run}", params={"brief": True}))
        for wait in run["waits"]:
            seen = Deadline(self.order.name, self.run, run["attempt"], wait["nodeId"], wait["expiresAt"])
            self._ledger.deadlines.append(seen)
        return run

    def until(self, condition):
        for _ in self._now_and_then():
            if condition(run := self.look()):
                break
            assert run["status"] not in ENDED, f"the run {self.run} has ended as {run['status']}: {run['error']}"
        return run

    def until_waiting(self, *steps):
        return self.until(lambda run: set(steps) <= {wait["nodeId"] for wait in run["waits"]})

    def until_due_is_known(self, delay):
        for _ in self._now_and_then():
            events = expect(200, self._request("GET", f"/runs/{self.run}/events"))["events"]
            if started := [event for event in events if event.get("nodeId") == delay]:
                break
        return started[0]["dueAt"]

    def until_paged(self, times):
        """Until then all runs may have ended, with one still to start."""
        for _ in self._now_and_then():
            calls = (call for call in self._ledger.calls if (call.order, call.step) == (self.order.name, "page"))
            if len({call.run for call in calls}) >= times:
                return

    def until_settled(self, command):
        for _ in self._now_and_then():
            state = expect(200, self._request("GET", f"/runs/{self.run}/commands/{command.id}"))["state"]
            if state not in ("accepted", "delivered"):
                return

    def until_called(self, step):
        """Or until the run has ended without that call, which is for the checker to judge."""
        while not self.moments.wait(self.order, step, _BETWEEN_LOOKS) and self.look()["status"] not in ENDED:
            pass

    def _create_twice(self, answers, path, key, **request):
        for _ in range(2):
            reply = self._request("POST", path, headers={"Idempotency-Key": key}, **request)
            assert reply.is_success, reply.text
            answers.setdefault(self.order.name, []).append(reply.json()["id"])
        return reply.json()["id"]

    def _request(self, method, path, **request):
        return insist(self.moments, self._api, method, path, **request)[0]

    def _now_and_then(self):
        for number in itertools.count(1):
            self.moments.sleep(min(0.3 * number, 2))
            yield
