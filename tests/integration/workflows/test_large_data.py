import hashlib
import json
import random

import pytest
from moto.server import ThreadedMotoServer

from stockpot.store.blobs import payload_folder
from tests.support.api import keyless
from tests.support.deployment import Deployment, attributes
from tests.support.service import Reply

MIB = 1024 * 1024
BIG = """
nodes:
  make: {use: big, with: {mebibytes: "{{ input.size }}"}}
  pass: {use: echo, after: make, with: {value: "{{ data }}"}}
  size: {use: set, after: pass, with: {value: "{{ data | length }}"}}
"""
FILES = """
nodes:
  get:  {use: http, with: {url: "{{ input.url }}/source", response: file}}
  copy: {use: export, after: get, with: {filename: "../naïve \\"copy\\".bin"}}
  put:  {use: http, after: copy, with: {url: "{{ input.url }}/sink", body: "{{ data }}"}}
output: "{{ nodes.copy }}"
"""


def test_ten_mebibytes_pass_between_nodes(either):
    assert either.output(BIG, {"size": 10}) == 10 * MIB


def test_seventeen_fail_once_and_name_the_way_out(api):
    run = api.finish(BIG, {"size": 17})

    assert run["nodes"]["make"]["attemptCount"] == 1
    assert "limit of 16 MiB" in run["error"]["message"]
    assert "`response: file`" in run["error"]["message"]


def test_large_inputs_callbacks_and_outputs_stay_out_of_history(stack, api, unique):
    text = "x" * 3 * MIB
    id = api.start({"nodes": {"a": {"use": "starts_task", "with": {"task_id": unique}}}}, {"text": text})
    api.call_back(unique, result=text)

    assert api.ended(id)["output"] == text
    assert len(json.dumps(stack.history(id))) < 100_000


def test_a_long_step_leaves_nothing_in_history_or_among_the_blobs(stack):
    body = {"a": {"use": "set", "with": {"value": 1}}}
    each = {"use": "foreach", "with": {"items": "{{ range(900) }}", "batch": False}, "nodes": body}
    run = stack.api.finish({"nodes": {"each": each}})

    assert run["output"] == [1] * 900
    assert len(json.dumps(stack.history(run["id"]))) < 100_000
    assert not (stack.data / "blobs" / payload_folder(run["id"])).exists()


def test_many_middling_calls_at_once_fit_temporals_messages(stack):
    nodes = {f"n{number}": {"use": "echo", "with": {"value": "{{ 'x' * 60000 }}"}} for number in range(100)}
    run = stack.api.finish({"nodes": nodes, "output": None})

    assert run["status"] == "completed"
    assert attributes(stack.history(run["id"]), "workflowTaskFailed") == []


def test_many_middling_local_results_fit_them_too(stack):
    body = {"a": {"use": "echo", "local": True, "with": {"value": "{{ 'x' * 60000 }}"}}}
    each = {"use": "foreach", "with": {"items": "{{ range(100) }}", "concurrency": 100}, "nodes": body}
    run = stack.api.finish({"nodes": {"each": each | {"output": "{{ data | length }}"}}})

    assert run["output"] == [60_000] * 100
    assert attributes(stack.history(run["id"]), "workflowTaskFailed") == []
    assert stack.api.events(run["id"], "execution-recovered") == []


def test_a_large_value_that_every_call_and_every_execution_gets_is_stored_once(restless_stack):
    text = random.Random(1).randbytes(MIB // 2).hex()
    body = {"a": {"use": "echo", "with": {"value": "{{ [index, input.text] }}"}}}
    loop = {"use": "loop", "with": {"until": "index == 5"}, "nodes": body}
    run = restless_stack.api.finish({"nodes": {"rounds": loop}}, {"text": text})

    assert run["output"] == [5, text]
    folder = restless_stack.data / "blobs" / payload_folder(run["id"])
    assert sum(file.stat().st_size for file in folder.iterdir()) < 5 * MIB  # it is in over twenty payloads


def pass_a_file_through(api, service):
    content = random.Random(1).randbytes(20 * MIB)
    service.on("/source", Reply(content, headers={"content-type": "text/html"}))
    service.on("/sink", {})

    run = api.finish(FILES, {"url": service.url})

    file = run["output"]
    assert (file["name"], file["size"]) == ('naïve "copy".bin', len(content))
    assert api.node(run["id"], "copy")["files"] == [file]
    download = api.get(f"/files/{file['id']}")
    assert download.headers["content-disposition"].startswith('attachment; filename="na_ve _copy_.bin"')
    assert (
        len({hashlib.sha256(each).digest() for each in (content, download.content, service.to("/sink")[0].body)}) == 1
    )


def test_a_file_passes_through(api, service):
    pass_a_file_through(api, service)


def test_a_download_that_breaks_off_is_retried_and_not_kept(api, service):
    url = service.on(
        "/a.csv", Reply(b"id\n", headers={"content-length": "99"}), Reply("id;é\n007;x\n".encode("cp1252"))
    )
    get = {"use": "http", "retry": {"delay": 0}, "with": {"url": url, "response": "file"}}
    read = {"use": "convert", "after": "get", "with": {"to": "json", "encoding": "cp1252"}}

    run = api.finish({"nodes": {"get": get, "read": read}})

    assert run["output"] == [{"id": "007", "é": "x"}]
    assert [file["name"] for file in api.node(run["id"], "get")["files"]] == ["a.csv"]


@pytest.fixture
def s3():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    server.stop()


def test_blobs_in_an_s3_bucket(tmp_path, service, s3):
    keyless.put(f"{s3}/pot").raise_for_status()
    deployment = Deployment(tmp_path, forks=True, blob_url="s3://pot/blobs")
    credentials = {"AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": "dummy", "AWS_REGION": "us-east-1"}
    deployment.environment |= {"AWS_ENDPOINT": s3, "AWS_ALLOW_HTTP": "true", **credentials}

    with deployment as stack:
        assert stack.api.output(BIG, {"size": 1}) == MIB
        pass_a_file_through(stack.api, service)

    assert "<Key>blobs/payloads/" in keyless.get(f"{s3}/pot").text
    assert not (stack.data / "blobs").exists()
