"""Runs that between them use everything a workflow can schedule. Some end, and some are left in flight."""

import httpx

from tests.support import agents
from tests.support.api import expect, keyless
from tests.support.models import Call, Model, Says
from tests.support.service import Reply
from tests.support.waiting import eventually

BACKENDS = "backends: {shell: {adapter: process, command: [sh]}}"
_OF_CONNECTING = ["/connections", "/connectors", "/connectors/market"]
MARKET = """
openapi: 3.0.3
info: {title: Market, version: "1"}
paths:
  /stalls/{item}:
    post:
      operationId: buy
      parameters:
        - {name: item, in: path, required: true, schema: {type: string}}
        - {name: kinds, in: query, style: pipeDelimited, explode: false, schema: {type: array}}
"""
STALL = {"type": "oauth2", "grant": "authorization_code", "clientId": "cook", "clientSecret": "made-up-secret"}
RECIPES = {
    "side": "nodes: {tell: {use: notify, with: {title: ready}}}",
    "banquet": """
nodes:
  get: {use: http, retry: {delay: 0}, with: {url: "{{ input.url }}/menu"}}
  rest: {use: delay, after: get, with: {for: 100ms}}
  check: {use: condition, after: rest, with: {expr: "{{ nodes.get.dish == 'soup' }}"}}
  never: {use: fail, after: check.false}
  large: {use: echo, after: check.true, with: {value: "{{ 'x' * 70000 }}"}}
  file: {use: export, after: large, with: {filename: large.txt}}
  quick: {use: echo, local: true, with: {value: 1}}
  each: {use: foreach, with: {items: [1, 2, 3]}, nodes: {a: {use: echo, with: {value: "{{ item }}"}}}}
  batched: {use: foreach, with: {items: [1, 2, 3], batch: 2}, nodes: {a: {use: echo, with: {value: "{{ item }}"}}}}
  polled: {use: http, with: {url: "{{ input.url }}/slow"}}
  inner: {use: include, with: {recipe: side}}
  child: {use: call, with: {recipe: side}}
  ask: {use: starts_task, after: [file, each, batched, polled, child], with: {task_id: "{{ run.id }}"}}
triggers:
  told: {on: node-completed, node: rest, run: side}
""",
    "undecided": """
concurrency: {limit: 1}
nodes:
  first: {use: echo, with: {value: "{{ run.id }}"}}
  review: {use: approval, after: first}
  last: {use: set, after: review.approved, with: {value: "{{ nodes.first }}"}}
output: "{{ nodes.last }}"
""",
    "sleeping": "nodes: {nap: {use: delay, with: {for: 24h}}, bell: {use: wait, with: {event: bell}}}",
    "tasting": """
local: true
nodes:
  each:
    use: foreach
    with: {items: [1, 2, 3], batch: true}
    nodes:
      pour: {use: echo, with: {value: "{{ item }}"}}
      sip: {use: approval, after: pour, if: item == 2}
    output: "{{ nodes.pour }}"
""",
    "clearing": """
nodes:
  count: {use: state, with: {key: guests, op: add}}
  fresh: {use: dedupe, with: {items: [ann, bob]}}
  each:
    use: foreach
    after: [count, fresh]
    with: {items: [1, 2]}
    nodes:
      lay:
        use: echo
        throttle: {limit: 10}
        with: {value: "{{ item }}"}
        undo: {use: approval, with: {message: "{{ item }} of {{ nodes.count }}"}}
  first:
    use: race
    after: each
    nodes: {gong: {use: wait, with: {event: gong, key: hall, timeout: 3000d}}, late: {use: delay, with: {for: 2999d}}}
  spill: {use: fail, after: first.gong}
finally:
  sweep: {use: set, with: {value: "{{ run.status }}"}}
""",
    "plating": """
start: [{webhook: {verify: none, reply: true}, id: body.order}, {form: {}}]
inputs: {order: {type: integer}, photo: {type: file}}
nodes:
  hello: {use: respond, with: {status: 201, body: "{{ input.photo }}", headers: {X-Run: "{{ run.id }}"}}}
  job:
    use: echo
    after: hello
    with: {value: {id: 7, hook: "{{ node.callback_url }}", link: "{{ links.taste }}"}}
    pending: {done: body.ready == reply.body.id, timeout: 3000d}
  taste: {use: approval, after: job}
output: "{{ [nodes.job, nodes.taste.approved] }}"
""",
    "shopping": """
nodes:
  ask: {use: approval}
  buy: {use: market.buy, after: ask, with: {connection: stall, item: leeks, kinds: [young, green]}}
""",
    "weighing": """
nodes:
  ask: {use: approval}
  total: {use: sql, after: ask, with: {each: [1, 2], query: "select {{ item }} * {{ input.grams }} as grams"}}
  last: {use: code, after: total, with: {language: javascript, source: "if (data) {{ return data.at(-1).grams }}"}}
""",
    "seconds": "nodes: {ask: {use: approval}}\noutput: granted",
    "serving": """
mcp: true
start: [{chat: {}}]
inputs: {message: {type: string}, sessionId: {type: string}}
nodes:
  waiter:
    use: llm
    with:
      provider: anthropic
      model: m
      connection: waiter
      prompt: "{{ input.message }}"
      tools: [seconds, {use: market.buy, with: {connection: stall}}]
      memory: "{{ input.sessionId }}"
""",
    "watching": "{start: {run: {recipe: clearing}}, nodes: {it: {use: set, with: {value: '{{ input.status }}'}}}}",
    "spoiled": """
nodes:
  first: {use: echo, with: {value: "{{ run.id }}"}}
  spoil: {use: fail, after: first}
""",
}


def tell(api, service):
    """Gives the API paths whose answers must survive."""
    _connect(api, service)
    for name, recipe in RECIPES.items():
        api.push(name, recipe)
    expect(200, api.put("/secrets/PANTRY", json={"value": "open-sesame"}))
    runs = [_banquet(api, service), _agent(api), api.finish("spoiled")["id"], *_left_in_flight(api), *_clearing(api)]
    runs += [_plating(api), api.paused(api.start("shopping"))["id"]]
    runs += [api.paused(api.start("weighing", {"grams": 250}))["id"]]
    runs += _serving(api, service)
    paths = [f"/runs/{id}{part}" for id in runs for part in ("", "/events")]
    paths += [f"/recipes/{name}" for name in RECIPES]
    nodes = [f"/runs/{runs[0]}/nodes/{path}" for path in ("large", "file", "batched[2].a")]
    return [*paths, *nodes, "/secrets", "/notifications", "/deliveries", "/waits", "/state", *_OF_CONNECTING]


def _connect(api, service):
    tokens = {"access_token": "made-up-access", "refresh_token": "made-up-refresh"}
    urls = {"baseUrl": service.url, "authorizeUrl": f"{service.url}/consent", "tokenUrl": service.on("/token", tokens)}
    expect(200, api.put("/connectors/market", content=MARKET))
    expect(
        200, api.put("/connections/books", json={"type": "database", "url": "postgresql://cook:made-up@db.test/books"})
    )
    expect(200, api.put("/connections/post", json={"type": "smtp", "host": "mail.test"}))
    expect(200, api.put("/connections/stall", json=STALL | urls))
    state = httpx.URL(expect(200, api.post("/connections/stall/authorize"))["url"]).params["state"]
    keyless.get(f"{api.url}/oauth/callback", params={"code": "made-up", "state": state}).raise_for_status()


def _banquet(api, service):
    service.on("/menu", Reply(status=503), {"dish": "soup"})
    service.on("/slow", {"pending": True, "task_id": "slow", "poll_url": service.on("/poll", {"result": 1})})
    id = api.start("banquet", {"url": service.url}, finalCallbackUrl=service.on("/done", {}))
    api.until(id, lambda run: [wait["nodeId"] for wait in run["waits"]] == ["ask"])
    api.call_back(id, result="served")
    assert api.ended(id)["status"] == "completed"
    eventually(lambda: api.json("/deliveries", state="delivered")["deliveries"])
    return id


def _agent(api):
    id = agents.create(api, "shell")
    agents.take_turn(api, id, "echo stirred")
    api.command(id, "close")
    api.ended(id)
    return id


def _left_in_flight(api):
    undecided = api.paused(api.start("undecided"))["id"]
    expect(201, api.post(f"/runs/{undecided}/checkpoints"))
    queued, sleeping, canceled = api.start("undecided"), api.start("sleeping"), api.start("sleeping")
    for id in (sleeping, canceled):
        api.until(id, lambda run: run["waits"])
    api.command(canceled, "cancel")
    api.ended(canceled)
    return undecided, queued, sleeping, canceled, api.paused(api.start("tasting"))["id"]


def _clearing(api):
    """One run in the middle of its undos, and one in its race."""
    undoing = api.start("clearing")
    expect(202, api.post("/events", json={"name": "gong", "key": "hall"}))
    api.until(undoing, lambda run: [wait["nodeId"] for wait in run["waits"]] == ["each[1].lay.undo"])
    return undoing, api.until(api.start("clearing"), lambda run: run["waits"])["id"]


def _plating(api):
    """It has replied, and waits for a service in that service's own terms."""
    expect(201, api.post("/files", params={"name": "unused.txt"}, content=b"Nobody's"))
    return api.paused(order_a_plate(api).headers["x-run"])["id"]


def _serving(api, service):
    """One exchange is in its memory, and the next waits in a tool."""
    hire_a_waiter(api, service).says("Soup.", Says(calls=[Call("seconds"), Call("thirds")], thought="Hm."))
    first = api.finish("serving", {"message": "What is there?", "sessionId": "ann"})["id"]
    second = api.start("serving", {"message": "More, please.", "sessionId": "ann"})
    return first, api.until(second, lambda run: run["status"] == "paused")["id"]


def hire_a_waiter(api, service):
    expect(200, api.put("/connections/waiter", json={"type": "bearer", "token": "made-up", "baseUrl": service.url}))
    return Model(service, "anthropic")


def order_a_plate(api):
    photo = {"photo": ("soup.txt", "A photo of soup")}
    return keyless.post(f"{api.url}/hooks/default/plating", data={"order": 1}, files=photo)
