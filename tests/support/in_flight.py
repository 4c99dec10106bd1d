"""A run that is left in the middle of everything, and the check that it goes on as if nothing had happened."""

from collections import Counter

from tests.support.api import expect, post
from tests.support.waiting import eventually

CHILD = "nodes: {job: {use: http, with: {url: '{{ input.url }}/task/child', callback: true}}}"
RECIPE = """
nodes:
  first: {use: http, with: {url: "{{ input.url }}/first", headers: {key: "{{ secrets.PANTRY }}"}}}
  quick: {use: http, local: true, with: {url: "{{ input.url }}/quick"}}
  many:
    use: foreach
    with: {items: [0, 1, 2], batch: 2}
    nodes: {get: {use: http, with: {url: "{{ input.url }}/batched/{{ item }}"}}}
  each:
    use: foreach
    after: [first, quick, many]
    with: {items: [0, 1, 2, 3], concurrency: 2}
    nodes: {job: {use: http, with: {url: "{{ input.url }}/task/{{ item }}", callback: true}}}
  child: {use: call, with: {recipe: in-flight-child, input: "{{ input }}"}}
  review: {use: approval, with: {timeout: 1h}}
  bell: {use: wait, with: {event: bell}}
  early: {use: wait, after: [each, child, review, bell], with: {event: early}}
output: "{{ [nodes.first, nodes.many, nodes.each, nodes.child, nodes.review.approved, nodes.bell, nodes.early] }}"
"""
_TASKS = ("0", "1", "2", "3", "child")


class InFlight:
    def __init__(self, api, service, name="run"):
        self.api, self._service, self._base = api, service, f"/{name}"
        service.on("*", _answer)
        expect(200, api.put("/secrets/PANTRY", json={"value": "open-sesame"}))
        api.push("in-flight-child", CHILD)
        self.id = api.start(RECIPE, {"url": service.url + self._base})
        early = api.command(self.id, "event", name="early", payload="was queued")
        self.call_back("0")
        self.waits = api.until(self.id, lambda run: "each[2].job" in str(run["waits"]) and len(run["waits"]) == 4)[
            "waits"
        ]
        (self.child,) = api.paused(self.id, waits=4)["childRunIds"]
        api.paused(self.child)
        eventually(lambda: api.json(f"/runs/{self.id}/commands/{early['id']}")["state"] == "confirmed")
        self._unanswered = list(_TASKS[1:])

    def body(self, task):
        return {"task_id": f"{self._base}/task/{task}", "result": f"got {task}"}

    def call_back(self, task):
        asked, *_ = eventually(lambda: self._service.to(f"{self._base}/task/{task}"))
        assert expect(200, post(asked.json["callback_url"], self.body(task)))["status"] in ("resumed", "buffered")

    def answer(self, task):
        self._unanswered.remove(task)
        self.call_back(task)

    def answer_by_hand(self, stack, task):
        self._unanswered.remove(task)
        stack.signal(self.id, self.body(task))

    def reasons(self):
        return [event["reason"] for event in self.api.events(self.id, "execution-recovered")]

    def finish(self):
        api, id = self.api, self.id
        assert [{"key": None} | wait for wait in self.waits if wait["kind"] != "task"] == [
            {"key": None} | wait for wait in api.run(id)["waits"] if wait["kind"] != "task"
        ]
        api.command(id, "approve", nodeId="review", approved=True)
        api.command(id, "event", name="bell", payload="rung")
        for task in list(self._unanswered):
            self.answer(task)

        run = api.ended(id, timeout=150)

        results = [
            "first",
            ["0", "1", "2"],
            [f"got {task}" for task in _TASKS[:4]],
            "got child",
            True,
            "rung",
            "was queued",
        ]
        assert (run["output"], run["attempt"], run["childRunIds"], run.get("trouble")) == (
            results,
            1,
            [self.child],
            None,
        )
        calls = Counter(request.path for request in self._service.requests if request.path.startswith(f"{self._base}/"))
        assert list(calls.values()) == [1] * 10
        told = Counter(
            (each["type"], each.get("nodeId")) for each in api.events(id) if each["type"] != "execution-recovered"
        )
        assert set(told.values()) == {1}


def _answer(request):
    return {"pending": True, "task_id": request.path} if "/task/" in request.path else request.path.rpartition("/")[2]
