import base64
import json
import re
from urllib.parse import quote

import pytest

from stockpot.errors import Unavailable
from stockpot.services import open_store
from stockpot.services.vault import Vault
from stockpot.settings import Settings
from tests.support.api import expect
from tests.support.service import Reply

SECRET = "dummy/Secret+value=4711?"
FORMS = [SECRET, base64.b64encode(SECRET.encode()).decode(), quote(SECRET, safe="")]

RECIPE = """
nodes:
  fine:
    use: http
    with:
      url: "{{ input.url }}/fine?key={{ secrets.TOKEN }}"
      headers: {Authorization: "Bearer {{ secrets.TOKEN }}", X-Data: "{{ input.trap }}"}
      response: full
  file: {use: http, after: fine, with: {url: "{{ input.url }}/fine/{{ secrets.TOKEN }}", response: file}}
  slow:
    use: http
    after: file
    pending: {poll_interval: 100ms}
    with: {url: "{{ input.url }}/slow", headers: {Authorization: "{{ secrets.TOKEN }}"}}
  note: {use: notify, after: slow, with: {title: "It is {{ secrets.TOKEN }}"}}
  bad:  {use: http, after: note, with: {url: "{{ input.url }}/bad", json: {key: "{{ secrets.TOKEN }}"}}}
  expr: {use: echo, after: bad.error, with: {value: "{{ secrets.TOKEN + 1 }}"}}
  own:  {use: leaks, after: expr.error, retry: 0, with: {token: "{{ secrets.TOKEN }}"}}
"""


def test_a_secret_that_is_echoed_appears_nowhere(stack, service, unique):
    api, echo = stack.api, {"saw": FORMS}
    assert stack.cli("secrets", "set", "TOKEN", stdin=f"{SECRET}\n").returncode == 0
    service.on("*", Reply(echo, headers={"X-Saw": SECRET}))
    service.on("/slow", {"pending": True, "task_id": unique, "poll_url": "/poll"})
    service.on("/bad", Reply(echo, 400))

    run = api.finish(RECIPE, {"url": service.url, "trap": "{{ secrets.TOKEN }}"})

    assert run["error"]["nodeId"] == "own"
    first = service.requests[0]
    assert (first.headers["authorization"], first.headers["x-data"]) == (f"Bearer {SECRET}", "{{ secrets.TOKEN }}")
    assert (
        api.node(run["id"], "fine")["output"]["body"] == api.node(run["id"], "slow")["output"] == {"saw": ["***"] * 3}
    )
    history = json.dumps(stack.history(run["id"]))
    payloads = b"".join(base64.b64decode(data) for data in re.findall(r'"data": "([^"]*)"', history))
    assert b"secrets.TOKEN" in payloads
    assert "using ***" in stack.logs()
    files = [file for file in (*stack.data.rglob("*"), *stack.folder.glob("temporal.db*")) if file.is_file()]
    for haystack in (history.encode(), payloads, stack.logs().encode(), *(file.read_bytes() for file in files)):
        assert [form for form in FORMS if form.encode() in haystack] == []


def test_secrets_are_listed_and_deleted_but_never_read(stack, unique):
    api = stack.api_for(unique)
    expect(200, api.put("/secrets/A", json={"value": "dummy"}))
    api.json("/deliveries/signing-secret")

    assert [secret["name"] for secret in api.json("/secrets")["secrets"]] == ["A"]
    expect(405, api.get("/secrets/A"))
    assert "dummy" not in api.put("/secrets/A", json={"value": ["dummy"]}).text
    expect(204, api.delete("/secrets/A"))
    error = api.finish("nodes: {a: {use: echo, with: {value: '{{ secrets.A }}'}}}")["error"]
    assert "stockpot secrets set A" in error["message"]


async def test_the_master_key_can_be_rotated(stack, tmp_path):
    old, new = "an-old-dummy-master-key", "a-new-dummy-master-key"

    def vault(keys):
        return Vault(store, Settings(data=tmp_path, master_key=keys))

    async with open_store(Settings(data=tmp_path)) as store:
        await vault(old).put("default", "A", SECRET)
        assert await vault(f"{new},{old}").require("default", "A") == SECRET
        assert (
            "another master key" in stack.cli("secrets", "rotate", "--data", tmp_path, STOCKPOT_MASTER_KEY=new).stderr
        )

        assert stack.cli("secrets", "rotate", "--data", tmp_path, STOCKPOT_MASTER_KEY=f"{new},{old}").returncode == 0

        assert await vault(new).require("default", "A") == SECRET
        with pytest.raises(Unavailable, match="another master key"):
            await vault(old).require("default", "A")
