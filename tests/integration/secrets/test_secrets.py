import base64
from urllib.parse import parse_qsl, quote, urlencode, urlsplit

import pytest

from stockpot.errors import Unavailable
from stockpot.process.services import open_store
from stockpot.process.settings import Settings
from stockpot.secrets.vault import Vault
from tests.support.api import expect, post
from tests.support.service import Reply
from tests.support.traces import found, payloads_of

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
    outputs = [api.node(run["id"], "fine")["output"]["body"], api.node(run["id"], "slow")["output"]]
    assert outputs == [{"saw": ["***"] * 3}] * 2
    assert b"secrets.TOKEN" in payloads_of(stack, run["id"])
    assert "using ***" in stack.logs()
    assert traces(stack, api, run["id"]) == []


def traces(stack, api, *ids):
    return found(FORMS, stack, api, *ids)


FIRST = {"use": "http", "with": {"url": "{{ input.url }}", "query": {"key": "{{ secrets.TOKEN }}"}}}
FOLLOW = {"use": "http", "with": {"url": "{{ data.next }}"}}


@pytest.fixture
def api(stack, unique):
    api = stack.api_for(unique)
    expect(200, api.put("/secrets/TOKEN", json={"value": SECRET}))
    return api


@pytest.fixture
def pages(service):
    """Three pages, each with the key in its link to the next."""

    def page(request):
        query = dict(parse_qsl(urlsplit(request.target).query))
        number = int(query.get("page", 1))
        link = f"{service.url}/pages?{urlencode({'page': number + 1, 'key': SECRET})}" if number < 3 else None
        return Reply({"page": number, "next": link, "key": SECRET}, 200 if query["key"] == SECRET else 401)

    return {"url": service.on("/pages", page)}


def test_pages_are_followed_and_the_reference_is_the_same_however_they_are_fetched(stack, api, pages, service):
    def paging(**how):
        get = {"use": "http", "with": {"url": "{{ previous.next | default(nodes.first.next) }}"}, **how}
        return {"use": "loop", "with": {"until": "{{ not previous.next }}"}, "nodes": {"get": get}}

    batch = {"use": "foreach", "with": {"items": [1], "batch": 5}, "nodes": {"all": paging()}}
    ways = {"plain": paging(), "local": paging(local=True), "batch": batch}
    nodes = {"first": FIRST} | {id: way | {"after": "first"} for id, way in ways.items()}
    nodes["file"] = {"use": "export", "after": list(ways), "with": {"filename": "a", "content": "{{ nodes.plain }}"}}
    same = "{{ nodes.plain == nodes.local == nodes.batch[0] and nodes.plain.key == nodes.first.key }}"

    run = api.finish({"nodes": nodes, "output": [same, "{{ nodes.plain.page }}", "{{ nodes.file.id }}"]}, pages)

    assert (run["output"][:2], len(service.requests)) == ([True, 3], 7)
    assert api.json(f"/files/{run['output'][2]}") == {"page": 3, "next": None, "key": "***"}
    assert traces(stack, api, run["id"]) == []


def test_a_reference_opens_after_a_retry(api, pages, service):
    check = {"use": "http", "after": "first", "with": {"url": service.on("/check", Reply({}, 400), {})}}
    get = {"use": "http", "after": "check", "with": {"url": "{{ nodes.first.next }}"}}
    nodes = {"first": FIRST, "check": check, "get": get}
    id = api.finish({"nodes": nodes, "output": "{{ nodes.get.key == nodes.first.key }}"}, pages)["id"]

    api.command(id, "retry")

    assert api.until(id, lambda run: run["status"] == "completed")["output"] is True
    assert len(service.to("/pages")) == 2


def test_a_poll_url_may_hold_the_secret(stack, api, service, unique):
    service.on("/job", {"pending": True, "task_id": unique, "poll_url": f"/poll?{urlencode({'key': SECRET})}"})
    service.on("/poll", {"result": {"next": f"{service.url}/result?{urlencode({'key': SECRET})}"}})
    service.on("/result", {})
    nodes = {"job": FIRST | {"pending": {"poll_interval": "100ms"}}, "get": FOLLOW | {"after": "job"}}

    run = api.finish({"nodes": nodes}, {"url": f"{service.url}/job"})

    assert [urlsplit(each.target).query for each in service.requests] == [urlencode({"key": SECRET})] * 3
    assert traces(stack, api, run["id"]) == []


@pytest.mark.parametrize("when", ["early", "with its token", "with a key"])
def test_a_callback_that_quotes_the_secret_is_sealed(stack, api, service, pages, unique, when):
    result = {"result": {"next": f"{pages['url']}?{urlencode({'page': 3, 'key': SECRET})}"}}

    def answer(request):
        expect(200, post(request.json["callback_url"], {"task_id": unique, **result}))

    def accept(request):
        if when == "early":
            answer(request)
        return {"pending": True, "task_id": unique}

    nodes = {"job": FIRST | {"with": FIRST["with"] | {"callback": True}}, "get": FOLLOW | {"after": "job"}}
    id = api.start({"nodes": nodes}, {"url": service.on("/job", accept)})
    if when != "early":
        api.paused(id)
        api.call_back(unique, **result) if when == "with a key" else answer(service.requests[0])

    assert api.ended(id)["output"]["page"] == 3
    assert traces(stack, api, id) == []


def test_a_reference_opens_in_a_child_of_a_restored_run_after_the_secret_was_replaced(api, pages):
    api.push("follow", {"nodes": {"get": FOLLOW}})
    nodes = {
        "first": FIRST,
        "go": {"use": "wait", "after": "first", "with": {"event": "go"}},
        "child": {"use": "call", "after": "go", "with": {"recipe": "follow", "input": "{{ nodes.first }}"}},
    }
    id = api.start({"nodes": nodes, "output": "{{ [nodes.child.page, nodes.child.key == nodes.first.key] }}"}, pages)
    api.paused(id)
    checkpoint = expect(201, api.post(f"/runs/{id}/checkpoints", json={}))["id"]
    api.command(id, "cancel")
    expect(200, api.put("/secrets/TOKEN", json={"value": "another-dummy"}))

    restored = expect(201, api.post(f"/checkpoints/{checkpoint}/restore"))["id"]
    expect(204, api.delete(f"/checkpoints/{checkpoint}"))
    api.command(restored, "event", name="go")

    assert api.ended(restored)["output"] == [2, True]


def test_replies_and_streams_show_plain_stars(api, pages):
    ask = {"use": "fail", "after": "first", "with": {"message": "It is {{ data.key }}."}}

    id = api.finish({"nodes": {"first": FIRST, "ask": ask}}, pages)["id"]

    assert api.node(id, "first")["output"]["key"] == "***"
    assert all("It is ***." in api.get(f"/runs/{id}{part}").text for part in ("", "/events", "/stream"))


def test_a_reference_opens_in_no_other_run(api, pages, service):
    api.push("first", {"nodes": {"get": FIRST}, "output": "{{ nodes.get.next | b64encode }}"})
    api.push("follow", {"nodes": {"get": FOLLOW}})
    link = base64.b64decode(api.output("first", pages)).decode()

    run = api.finish("follow", {"next": link})

    assert (run["error"]["code"], service.requests[1].target) == ("http_error", "/pages?page=2&key=***")
    assert "another run" in api.node(run["id"], "get")["logs"][0]["message"]


@pytest.mark.parametrize("use", ["include", "call"])
def test_a_run_keys_recipe_can_neither_open_a_reference_nor_pass_it_on(stack, api, pages, service, unique, use):
    api.push("two", {"nodes": {"first": FIRST, "second": FOLLOW | {"after": "first"}}})
    api.push("follow", {"nodes": {"get": FOLLOW | {"with": FOLLOW["with"] | {"ok": 401}}}})
    nodes = {
        "two": {"use": use, "with": {"recipe": "two"}},
        "own": {"use": "echo", "after": "two", "with": {"value": "{{ data.key }}"}},
        "other": {"use": use, "after": "two", "with": {"recipe": "follow"}},
    }
    recipe = {"nodes": nodes, "output": "{{ [nodes.two.page, nodes.own] }}"}

    assert stack.api_for(unique, scope="run").output(recipe, pages) == [2, "***"]
    assert service.requests[2].target == "/pages?page=3&key=***"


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
