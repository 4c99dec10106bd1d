"""Processes are killed with SIGKILL, and nothing is lost or done twice."""

import threading

import pytest

from tests.support.api import keyless, post
from tests.support.waiting import eventually

RECIPE = """
nodes:
  first: {use: http, with: {url: "{{ input.url }}/first"}}
  nap:   {use: delay, after: first, with: {for: "{{ input.nap }}"}}
  ask:   {use: http, after: nap, pending: {timeout: 1h}, with: {url: "{{ input.url }}/ask", callback: true}}
  last:  {use: http, after: ask, with: {url: "{{ input.url }}/last"}}
"""


@pytest.fixture
def own_stack(own_stack):
    """What takes over from a killed process is no fork, so that it replays under another hash seed."""
    own_stack.forks = False
    return own_stack


def start(stack, service, nap=0):
    service.on("*", "done")
    service.on("/ask", {"pending": True, "task_id": "t1"})
    return stack.api.start(RECIPE, {"url": service.url, "nap": nap})


def call_back(service):
    return post(service.to("/ask")[0].json["callback_url"], {"task_id": "t1", "result": 1}).json()["status"]


def assert_each_ran_once(stack, service, id):
    assert stack.api.ended(id)["output"] == "done"
    assert [request.path for request in service.requests] == ["/first", "/ask", "/last"]
    assert [event["nodeId"] for event in stack.api.events(id, "node-completed")] == ["first", "nap", "ask", "last"]


def test_the_worker_dies_during_a_delay_and_during_a_pause(own_stack, service):
    stack, api = own_stack, own_stack.api
    id = start(stack, service, nap=4)
    api.until(id, lambda run: run["nodes"]["nap"]["status"] != "pending")
    stack.kill(stack.worker)
    second = stack.start_worker()
    api.paused(id)
    stack.kill(second)

    assert call_back(service) == "resumed"
    stack.start_worker()

    assert_each_ran_once(stack, service, id)


def test_a_call_whose_worker_dies_is_repeated_with_its_key_even_without_retries(own_stack, service):
    release = threading.Event()
    url = service.on("/slow", lambda _: release.wait(600), "done")
    id = own_stack.api.start({"nodes": {"a": {"use": "http", "retry": 0, "with": {"url": url}}}})
    eventually(lambda: service.requests)
    own_stack.kill(own_stack.worker)
    release.set()
    own_stack.start_worker()

    assert own_stack.api.ended(id)["output"] == "done"
    first, second = service.requests
    assert first.headers["idempotency-key"] == second.headers["idempotency-key"]


def test_what_is_accepted_while_temporal_is_down_happens(own_stack, service):
    stack, api = own_stack, own_stack.api
    id = start(stack, service)
    doomed = api.paused(api.start("nodes: {a: {use: approval}}"))["id"]
    api.paused(id)
    stack.kill(stack.server.process)

    assert call_back(service) == "resumed"
    late = api.start("nodes: {a: {use: set, with: {value: started}}}")
    assert api.command(doomed, "cancel")["state"] == "accepted"
    assert keyless.get(f"{api.url}/readyz").status_code == 503
    stack.kill(stack.gateway)
    stack.start_temporal()
    stack.start_gateway(stack.port)

    assert_each_ran_once(stack, service, id)
    assert (api.ended(late)["output"], api.ended(doomed)["status"]) == ("started", "canceled")


def test_with_no_worker_a_run_can_be_started_and_canceled_before_it_does_anything(own_stack, service):
    own_stack.kill(own_stack.worker)
    id = start(own_stack, service)
    own_stack.api.command(id, "cancel")
    assert own_stack.api.run(id)["status"] == "pending"

    own_stack.start_worker()

    assert (own_stack.api.ended(id)["status"], service.requests) == ("canceled", [])


def test_a_retry_needs_no_history(own_stack, service):
    stack, api = own_stack, own_stack.api
    id = start(stack, service)
    api.paused(id)
    stack.lose_temporal()

    api.command(id, "cancel")
    assert api.ended(id)["status"] == "canceled"
    service.on("/ask", "answered at once")
    api.command(id, "retry")

    assert api.ended(id)["output"] == "done"
    assert len(service.to("/first")) == 1
