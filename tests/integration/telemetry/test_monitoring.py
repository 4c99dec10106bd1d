"""Logs, metrics and traces, as an operator's tools receive them."""

import json
import subprocess
import sys

import httpx
import pytest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.api import expect, keyless, post
from tests.support.deployment import COMPONENTS, Deployment, free_port
from tests.support.service import Reply, Service
from tests.support.waiting import eventually

SECRET = 'pa"ss\\wörd-1234'
TRACE, CALLER = "ab" * 16, "cd" * 8
CHILD = "nodes: {inner: {use: echo, with: {value: 1}}}"
PARENT = """
nodes:
  ask: {use: http, pending: {timeout: 1h}, with: {url: "{{ input.url }}", callback: true}}
  child: {use: call, after: ask, with: {recipe: side-dish}}
  spill: {use: leaks, after: child, retry: false, with: {token: "{{ secrets.TOKEN }}"}}
"""


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    """A deployment that has run PARENT, continuing as new at each step. It is stopped, so all spans are out."""
    outside = Service()
    outside.on("/v1/traces", Reply(b""))
    stack = Deployment(tmp_path_factory.mktemp("watched"), log_format="json", history_events=1)
    stack.environment["OTEL_EXPORTER_OTLP_ENDPOINT"] = outside.url
    ports = {"gateway": free_port(), "worker": free_port()}
    try:
        stack.start_temporal()
        worker = stack.start_worker("--components", COMPONENTS, "--metrics-port", str(ports["worker"]), wait=False)
        gateway = stack.start_gateway(stack.port, STOCKPOT_METRICS_PORT=str(ports["gateway"]))
        eventually(lambda: "Working on" in worker.log.read_text())
        api = stack.api
        expect(200, api.put("/secrets/TOKEN", json={"value": SECRET}))
        api.push("side-dish", CHILD)
        api.push("main-dish", PARENT)
        start = {"recipe": "main-dish", "input": {"url": outside.on("/ask", {"pending": True, "task_id": "t1"})}}
        headers = {"traceparent": f"00-{TRACE}-{CALLER}-01"}
        stack.run_id = expect(201, api.post("/runs", json=start, headers=headers))["id"]
        api.paused(stack.run_id)
        stack.while_paused = scrape(ports["gateway"])
        stack.callback_url = outside.to("/ask")[0].json["callback_url"]
        post(stack.callback_url, {"task_id": "t1", "result": 1})
        api.ended(stack.run_id)
        api.request("BREW", "/no-such-dish")
        eventually(lambda: 'stockpot_runs_ended_total{status="failed"}' in scrape(ports["worker"]))
        stack.metrics = {name: scrape(port) for name, port in ports.items()}
        for process in (worker, gateway):
            process.terminate()
        assert (worker.wait(60), gateway.wait(60)) == (0, 0)
        stack.exports = [request.body for request in outside.to("/v1/traces")]
        yield stack
    finally:
        stack.__exit__()
        outside.close()


def scrape(port):
    return keyless.get(f"http://127.0.0.1:{port}/metrics").text


def sample(text, name, **labels):
    samples = (each for family in text_string_to_metric_families(text) for each in family.samples)
    return next(each.value for each in samples if (each.name, each.labels) == (name, labels))


def spans_of(stack):
    groups = [group for body in stack.exports for group in ExportTraceServiceRequest.FromString(body).resource_spans]
    return [span for group in groups for scope in group.scope_spans for span in scope.spans]


def test_a_components_log_line_names_its_run_node_and_trace_and_holds_no_secret(watched):
    lines = [json.loads(line) for line in watched.logs().splitlines()]
    [line] = [line for line in lines if line["logger"] == "leaky"]

    assert line.pop("time")
    assert line == {
        "level": "warning",
        "logger": "leaky",
        "message": "using ***",
        "run_id": watched.run_id,
        "node": "spill",
        "attempt": 1,
        "trace_id": TRACE,
    }
    assert "rd-1234" not in watched.logs()


def test_metrics_count_requests_attempts_and_runs(watched):
    gateway, worker = watched.metrics["gateway"], watched.metrics["worker"]

    assert sample(gateway, "stockpot_http_requests_total", method="POST", route="/api/v1/runs", status="201") == 1
    assert sample(gateway, "stockpot_http_requests_total", method="other", route="other", status="404") == 1
    assert sample(watched.while_paused, "stockpot_live_runs", status="paused") == 1
    assert sample(gateway, "stockpot_live_runs", status="paused") == 0
    assert sample(worker, "stockpot_activities_total", activity="echo", outcome="completed") == 1
    assert sample(worker, "stockpot_activities_total", activity="leaks", outcome="failed") == 1
    assert sample(worker, "stockpot_runs_ended_total", status="completed") == 1


def test_metrics_hold_nothing_of_a_tenants(watched):
    text = "".join(watched.metrics.values())

    assert [word for word in (watched.run_id, "-dish", "spill", "TOKEN", "default") if word in text] == []


def test_one_trace_leads_from_the_request_to_each_attempt_also_in_a_child(watched):
    spans = {span.name: span for span in spans_of(watched) if span.trace_id.hex() == TRACE}
    names = {span.span_id.hex(): name for name, span in spans.items()} | {CALLER: "the caller"}

    assert {name: names[span.parent_span_id.hex()] for name, span in spans.items()} == {
        "POST /api/v1/runs": "the caller",
        "start workflow": "POST /api/v1/runs",
        "http": "start workflow",
        "echo": "start workflow",
        "leaks": "start workflow",
    }
    attributes = {each.key: each.value.string_value for each in spans["leaks"].attributes}
    assert (attributes["stockpot.run_id"], attributes["stockpot.node"]) == (watched.run_id, "spill")
    assert [name for name, span in spans.items() if span.status.code == span.status.STATUS_CODE_ERROR] == ["leaks"]


def test_spans_hold_no_secret_key_or_callback_token(watched):
    [token] = httpx.URL(watched.callback_url).params.values()
    sent = b"".join(watched.exports)

    assert "POST /workflows/resume" in {span.name for span in spans_of(watched)}
    assert [text for text in (token, "rd-1234", watched.api.key) if text.encode() in sent] == []


def test_without_an_endpoint_the_tracing_sdk_is_not_imported():
    program = """
import asyncio, sys, gateway.server, worker
from stockpot.telemetry import open_telemetry

async def main():
    async with open_telemetry("test") as telemetry:
        print(telemetry.tracer, "opentelemetry.sdk" in sys.modules)

asyncio.run(main())
"""
    done = subprocess.run([sys.executable, "-c", program], env={}, capture_output=True, text=True)

    assert done.stdout == "None False\n", done.stderr
