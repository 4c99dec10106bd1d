from base64 import b64decode

from tests.support.api import expect
from tests.support.mcp_calls import Mcp, message


def uri_of(api, content):
    return f"stockpot://files/{expect(201, api.post('/files?name=a.bin', content=content))['id']}"


def test_a_runs_file_is_read_as_text_and_other_bytes_as_a_blob(api, mcp, scoped):
    file = mcp.call("start_run", source="nodes: {a: {use: export, with: {filename: a.csv, content: é}}}")["output"]
    (template,) = mcp.ask("resources/templates/list")["resourceTemplates"]

    (text,) = scoped("read").ask("resources/read", uri=template["uriTemplate"].format(id=file["id"]))["contents"]
    (blob,) = mcp.ask("resources/read", uri=uri_of(api, b"\0\xff"))["contents"]

    assert (text["text"], text["mimeType"]) == ("é", file["contentType"])
    assert b64decode(blob["blob"]) == b"\0\xff"


def test_a_large_file_and_that_of_another_tenant_are_refused(stack, api, mcp):
    large = mcp.post(message("resources/read", uri=uri_of(api, b"a" * (2**20 + 1)))).json()["error"]
    foreign = Mcp(stack.api).post(message("resources/read", uri=uri_of(api, b"a"))).json()["error"]

    assert (large["data"]["code"], foreign["data"]["code"]) == ("limit_exceeded", "file_not_found")
    assert "GET /api/v1/files/" in large["message"]
