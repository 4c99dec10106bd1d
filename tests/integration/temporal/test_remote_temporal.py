"""A Temporal that somebody else runs: reached over TLS with an API key, and given nothing that it can read."""

import base64
import json
import os

import pytest
from temporalio.client import Client

from stockpot.errors import BadValue, Unavailable
from stockpot.process.settings import Settings
from stockpot.store.blobs import Blobs
from stockpot.store.database import Store
from stockpot.temporal.connection import connect
from tests.support.deployment import Deployment
from tests.support.tls_proxy import SERVER_NAME, TlsProxy, make_certificates
from tests.support.waiting import eventually

OLD, NEW = "o" * 32, "n" * 32
WAITS = """
nodes:
  ask: {use: starts_task, pending: {timeout: 1h}, with: {task_id: "{{ input.task }}"}}
  tell: {use: echo, after: ask, with: {value: "{{ input.text }}"}}
"""


@pytest.fixture(scope="module")
def remote(tmp_path_factory):
    folder = tmp_path_factory.mktemp("remote")
    make_certificates(folder)
    stack = Deployment(folder, forks=True, payload_key=OLD)
    with TlsProxy(folder, stack.address).running() as stack.proxy:
        stack.connection = {
            "TEMPORAL_ADDRESS": stack.proxy.address,
            "TEMPORAL_API_KEY": "cloud-key",
            "TEMPORAL_TLS_SERVER_NAME": SERVER_NAME,
            "TEMPORAL_TLS_SERVER_CA_CERT_PATH": str(folder / "ca.pem"),
            "TEMPORAL_TLS_CLIENT_CERT_PATH": str(folder / "client.pem"),
            "TEMPORAL_TLS_CLIENT_KEY_PATH": str(folder / "client.key"),
        }
        stack.environment |= stack.connection
        with stack:
            yield stack


async def history_of(stack, id):
    """Every byte that Temporal holds of the run, once it has closed."""
    workflow = (await Client.connect(stack.address)).get_workflow_handle(id)
    eventually(lambda: "closeTime" in stack.describe(id)["workflowExecutionInfo"])
    return b"".join(event.SerializeToString() for event in (await workflow.fetch_history()).events)


def test_gateway_and_worker_show_their_certificate_and_send_the_key_with_each_call(remote):
    assert remote.api.output("nodes: {say: {use: echo, with: {value: 1}}}") == 1

    calls = [call for call in remote.proxy.calls if call.get("client-name") == "temporal-python"]
    assert {"StartWorkflowExecution", "PollActivityTaskQueue"} <= {call[":path"].split("/")[-1] for call in calls}
    assert {call["authorization"] for call in calls} == {"Bearer cloud-key"}
    assert remote.proxy.clients == {"client"}


@pytest.mark.parametrize(
    ("change", "error"),
    [({"TEMPORAL_TLS_SERVER_NAME": "other.test"}, Unavailable), ({"TEMPORAL_TLS_CLIENT_KEY_PATH": "absent"}, BadValue)],
)
async def test_a_wrong_tls_setting_is_explained(remote, tmp_path, monkeypatch, change, error):
    for name in [name for name in os.environ if name.startswith("TEMPORAL_")]:
        monkeypatch.delenv(name)
    for name, value in (remote.connection | change).items():
        monkeypatch.setenv(name, value)
    settings = Settings(data=tmp_path)

    with pytest.raises(error, match="TEMPORAL_") as refusal:
        await connect(settings, Store("sqlite://"), Blobs(settings))
    assert "cloud-key" not in refusal.value.message


async def test_history_and_blobs_hold_no_data_and_no_failure_message(remote):
    recipe = """
    nodes:
      hidden_node: {use: echo, with: {value: "{{ input.small }}"}}
      large: {use: echo, after: hidden_node, with: {value: "{{ input.small * 20000 }}"}}
      pay: {use: refuses, after: large}
    """
    run = remote.api.finish(recipe, {"small": "saffron"})
    history = await history_of(remote, run["id"])
    blobs = [path.read_bytes() for path in (remote.data / "blobs" / "payloads").rglob("*") if path.is_file()]

    assert "The card was declined." in run["error"]["message"]
    assert [text for text in (b"saffron", b"The card was", b"hidden_node") if text in history] == []
    assert [text for text in (run["id"].encode(), b"refuses", b"declined") if text not in history] == []
    assert blobs
    assert not any(b"saffron" in blob for blob in blobs)


def test_a_run_begun_in_plain_by_temporals_own_tool_outlasts_a_missing_key_and_a_rotation(remote):
    api, input = remote.api, json.dumps({"task": "rotation", "text": "thyme"})
    api.push("waits", WAITS)
    remote.temporal("workflow", "start", "-t", "stockpot", "--type", "waits", "-w", "rotated", "--input", input)
    eventually(lambda: api.get("/runs/rotated").status_code == 200)
    api.paused("rotated")

    def restart_worker(keys):
        remote.worker.terminate()
        remote.worker.wait()
        remote.environment["STOCKPOT_PAYLOAD_KEY"] = keys
        remote.worker = remote.start_worker()

    restart_worker("")
    api.call_back("rotation", result=1)
    eventually(lambda: "Add that key to STOCKPOT_PAYLOAD_KEY" in remote.worker.log.read_text())
    restart_worker(f"{NEW},{OLD}")

    assert api.ended("rotated")["output"] == "thyme"
    first = remote.history("rotated")[0]["workflowExecutionStartedEventAttributes"]["input"]["payloads"][0]
    assert b"thyme" in base64.b64decode(first["data"])
