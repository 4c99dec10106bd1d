import gzip
import json
import socket

import pytest

from stockpot.client import Client
from stockpot.values import limits
from tests.support.api import expect
from tests.support.waiting import eventually

COUNT = """
inputs:
  table: {type: file}
  more: {type: array, items: {type: file}, default: []}
  old: {type: string, format: binary, default: ""}
nodes: {rows: {use: convert, with: {value: "{{ input.table }}", to: json}}}
output: {rows: "{{ nodes.rows }}", more: "{{ input.more | map(attribute='name') | list }}", old: "{{ input.old }}"}
"""
CSV = b"a,b\n1,2\n"
ROWS = [{"a": "1", "b": "2"}]


@pytest.mark.parametrize(
    "sent",
    [
        {"content": CSV, "params": {"name": "../é\0.csv"}},
        {"content": CSV, "params": {"name": "é.csv"}, "headers": {"content-type": "application/x-www-form-urlencoded"}},
        {"content": gzip.compress(CSV), "params": {"name": "é.csv"}, "headers": {"content-encoding": "gzip"}},
        {"files": {"any": ("é.csv", CSV, "text/csv")}, "data": {"note": "x"}},
    ],
)
def test_an_upload_is_an_input(either, sent):
    file = expect(201, either.post("/files", **sent))

    assert file == {"id": file["id"], "name": "é.csv", "size": 8, "contentType": "text/csv"}
    assert either.output(COUNT, {"table": file})["rows"] == ROWS


def test_another_tenants_file_is_no_input(stack, api, unique):
    file = expect(201, stack.api_for(unique).post("/files", content=CSV))
    api.push(unique, COUNT)

    refusal = expect(422, api.post("/runs", json={"recipe": unique, "input": {"table": file}}))

    assert (refusal["code"], refusal["errors"][0]["path"]) == ("invalid_input", "input.table")


def test_a_form_must_have_one_file(api):
    for files in ({"a": (None, "text")}, {"a": ("a", b""), "b": ("b", b"")}):
        assert "Send one" in expect(422, api.post("/files", files=files))["detail"]


def test_nothing_is_left_of_an_upload_that_is_too_large_or_breaks_off(stack, api):
    def stored():
        return set((stack.data / "blobs" / "files").glob("*"))

    def begin(length):
        connection = socket.create_connection(("127.0.0.1", stack.port), timeout=30)
        head = f"POST /api/v1/files HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {api.key}\r\n"
        connection.sendall(f"{head}Content-Length: {length}\r\n\r\n".encode())
        return connection

    before = stored()
    with begin(limits.FILE_BYTES + 1) as connection:
        assert connection.recv(12) == b"HTTP/1.1 413"
    with begin(limits.FILE_BYTES) as connection:
        connection.sendall(b"x" * 20 * limits.MIB)
        eventually(lambda: stored() != before)

    eventually(lambda: stored() == before)


def test_the_client_uploads_bytes(api):
    with Client(api.url, api.key) as client:
        api.push("count", COUNT)
        run = client.start("count", {"table": client.upload(CSV, "a.csv")})

        assert client.wait(run.id).output["rows"] == ROWS


@pytest.mark.parametrize("url", [None, ""], ids=["on a gateway", "alone"])
def test_the_command_sends_files(stack, tmp_path, url):
    recipe, table, picture = (tmp_path / name for name in ("count.yaml", "a.csv", "b.png"))
    recipe.write_text(COUNT)
    table.write_bytes(CSV)
    picture.write_bytes(b"\x89PNG")
    flags = ["-i", f"table=@{table}", "-i", f"more=@{picture}", "--file", f"more={table}", "-i", f"old=@{table}"]

    done = stack.cli("run", recipe, *flags, "--json", STOCKPOT_URL=stack.url if url is None else url)

    assert json.loads(done.stdout)["output"] == {"rows": ROWS, "more": ["b.png", "a.csv"], "old": CSV.decode()}
