"""SIGTERM, as a deployment sends it when it replaces a process."""

import threading

from tests.support.deployment import Deployment
from tests.support.waiting import eventually

BLOCKING = '''
import time
from pathlib import Path

from stockpot import component


@component
def blocks_once(marker: str):
    """Never calls `heartbeat`, so nothing can stop it."""
    if not Path(marker).exists():
        Path(marker).touch()
        time.sleep(3600)
    return "unblocked"
'''
RECIPE = """
nodes:
  quick: {use: http, with: {url: "{{ input.url }}/quick"}}
  slow:  {use: http, with: {url: "{{ input.url }}/slow"}}
  stuck: {use: blocks_once, with: {marker: "{{ input.marker }}"}}
"""
LOCAL = 'nodes: {near: {use: http, local: true, with: {url: "{{ input.url }}/near"}}}'


def test_a_worker_finishes_or_hands_back_its_calls_and_a_gateway_ends_its_streams(tmp_path, service):
    parts, marker = tmp_path / "parts.py", tmp_path / "marker"
    parts.write_text(BLOCKING)
    is_stopping, has_stopped = threading.Event(), threading.Event()
    service.on("/quick", lambda _: is_stopping.wait(60))
    service.on("/slow", lambda _: has_stopped.wait(60))
    service.on("/near", lambda _: has_stopped.wait(60))
    stack = Deployment(tmp_path, shutdown_grace="12s")
    try:
        stack.start_temporal()
        worker = stack.start_worker("--components", str(parts), wait=False)
        gateway = stack.start_gateway(stack.port)
        eventually(lambda: "Working on" in worker.log.read_text())
        id = stack.api.start(RECIPE, {"url": service.url, "marker": str(marker)})
        local = stack.api.start(LOCAL, {"url": service.url})
        eventually(lambda: len(service.requests) == 3 and marker.exists())

        with stack.api.stream("GET", f"/runs/{id}/stream") as stream:
            lines = stream.iter_lines()
            assert next(lines) == "id: 1"
            worker.terminate()
            gateway.terminate()
            eventually(lambda: "Stopping" in worker.log.read_text())
            is_stopping.set()
            # A stream that was cut, and not ended, would raise here.
            assert "event: execution-completed" not in list(lines)

        assert (worker.wait(60), gateway.wait(60)) == (0, 0)
        assert f"at slow of run {id} was handed back" in worker.log.read_text()
        has_stopped.set()
        stack.start_worker("--components", str(parts), wait=False)
        stack.start_gateway(stack.port)

        assert [stack.api.ended(each)["status"] for each in (id, local)] == ["completed", "completed"]
        assert len(service.to("/quick")) == 1
        for path in ("/slow", "/near"):
            first, second = service.to(path)
            assert first.headers["idempotency-key"] == second.headers["idempotency-key"]
        assert stack.api.events(id, "node-retrying") == []
    finally:
        is_stopping.set()
        has_stopped.set()
        stack.__exit__()
