"""An `llm` with tools and memory, on Temporal, against a scripted model server."""

import json
import random
import threading

import pytest

from cli.waits import told_of_children
from stockpot import Client
from tests.support.api import expect
from tests.support.deployment import attributes
from tests.support.mcp_server import McpServer
from tests.support.models import PROVIDERS, SIGNATURE, Call, Model, Says, tool_results
from tests.support.pets import pets
from tests.support.service import Reply
from tests.support.waiting import eventually

DOUBLE = """
description: Doubles a number.
inputs: {n: {type: integer}}
nodes: {it: {use: set, with: {value: {twice: "{{ input.n * 2 }}"}}}}
"""
REFUND = """
inputs: {url: {type: string}}
nodes:
  ask: {use: approval}
  pay: {use: http, after: ask.approved, with: {url: "{{ input.url }}", json: {}}}
"""


def desk(model, tools=(), node=None, **settings):
    given = {**model.settings, "prompt": "Help.", "tools": list(tools), **settings}
    return {"nodes": {"desk": {"use": "llm", "with": given, **(node or {})}}}


def calls(*pairs):
    return Says(calls=[Call(name, arguments) for name, arguments in pairs])


def contents(request):
    return [each.get("content") or "" for each in request.json["messages"]]


def approve(api, id):
    child = api.paused(api.until(id, lambda run: run["status"] == "paused")["childRunIds"][-1])
    api.command(child["id"], "approve", nodeId="ask", approved=True)


def with_refund(api, service, model, **settings):
    api.push("double", DOUBLE)
    api.push("refund", REFUND)
    return desk(model, ["double", {"use": "refund", "with": {"url": service.on("/pay", {"paid": True})}}], **settings)


@pytest.mark.parametrize("provider", PROVIDERS)
def test_each_provider_gets_the_results_and_its_own_notes_back(api, service, provider):
    api.push("double", DOUBLE)
    asks = Says("One moment.", [Call("double", {"n": 21}), Call("triple", {})], thought="Hm.")
    model = Model(service, provider).says(asks, "It is 42.")

    output = api.output(desk(model, ["double"]))

    assert (output["text"], output["usage"]) == ("It is 42.", {"input_tokens": 6, "output_tokens": 10})
    first, second = (request.body.decode() for request in model.requests)
    assert "Doubles a number." in first
    assert all(words in second for words in ("42", "unknown_tool", "One moment."))
    assert (SIGNATURE in second) == (provider != "openai")


def test_each_call_of_the_model_is_an_activity_and_each_recipe_a_child(stack, service):
    stack.api.push("double", DOUBLE)
    model = Model(service).says(calls(("double", {"n": 1}), ("double", {"n": 2})), "Done.")

    run = stack.api.finish(desk(model, ["double"]))

    history = stack.history(run["id"])
    assert [each["activityType"]["name"] for each in attributes(history, "activityTaskScheduled")] == ["llm", "llm"]
    assert len(attributes(history, "startChildWorkflowExecutionInitiated")) == len(run["childRunIds"]) == 2


def test_a_retry_repeats_no_finished_call(either, service):
    model = Model(service).says(calls(("refund", {})), Reply({"error": {"message": "No."}}, 400), "Refunded.")
    id = either.start(with_refund(either, service, model))
    approve(either, id)
    assert either.ended(id)["error"]["nodeId"] == "desk[2].model"

    either.command(id, "retry")

    assert either.until(id, lambda run: run["status"] == "completed")["output"]["text"] == "Refunded."
    assert (len(model.requests), len(service.to("/pay"))) == (3, 1)
    assert model.requests[1].json == model.requests[2].json


def test_a_restored_copy_goes_on_from_the_same_conversation(api, service):
    model = Model(service).says(calls(("double", {"n": 1})), calls(("refund", {})), "Refunded.")
    id = api.start(with_refund(api, service, model))
    api.until(id, lambda run: run["status"] == "paused")
    saved = expect(201, api.post(f"/runs/{id}/checkpoints", json={}))
    api.command(id, "cancel")
    api.ended(id)

    copy = expect(201, api.post(f"/checkpoints/{saved['id']}/restore"))["id"]
    api.until(copy, lambda run: run["status"] == "paused")
    child = api.paused(api.node(copy, "desk[3].refund")["childRunId"])
    api.command(child["id"], "approve", nodeId="ask", approved=True)

    assert api.ended(copy)["output"]["usage"]["output_tokens"] == 15
    assert tool_results(model.requests[2]) == ['{"twice":2}', '{"paid":true}']
    assert contents(model.requests[2])[0] == "Help."


def test_it_goes_on_after_a_killed_worker_and_a_lost_temporal(own_stack, service):
    api, is_killed = own_stack.api, threading.Event()
    model = Model(service).says(
        calls(("double", {"n": 1})), lambda _: is_killed.wait(60) and "Lost.", calls(("refund", {})), "Refunded."
    )
    id = api.start(with_refund(api, service, model))
    eventually(lambda: len(model.requests) == 2)
    own_stack.kill(own_stack.worker)
    is_killed.set()
    own_stack.start_worker()
    api.until(id, lambda run: run["status"] == "paused")

    own_stack.lose_temporal()
    own_stack.cli("db", "recover")
    approve(api, id)

    run = api.ended(id)
    assert (run["output"]["text"], len(run["childRunIds"])) == ("Refunded.", 2)
    assert [len(tool_results(each)) for each in model.requests] == [0, 1, 1, 2]
    assert len(service.to("/pay")) == 1


@pytest.mark.parametrize("way", [{"batch": False}, {"batch": 2}])
@pytest.mark.parametrize("local", [False, True])
def test_each_item_of_a_loop_has_a_conversation_of_its_own(api, service, unique, way, local):
    def answer(request):
        asked, told = int(contents(request)[0]), tool_results(request)
        return [calls(("nothing", {})), calls(("double", {"n": asked})), told and told[-1]][len(told)]

    api.push("double", DOUBLE)
    inner = desk(Model(service).says(answer), ["double"], {"local": local}, prompt="{{ item }}", memory="{{ item }}")
    api.push(unique, {"nodes": {"each": {"use": "foreach", "with": {"items": [1, 2, 3], **way}, **inner}}})

    assert [json.loads(each["text"])["twice"] for each in api.output(unique)] == [2, 4, 6]
    assert len(service.requests) == 9
    assert len(api.json("/state", recipe=unique)["state"]) == 3


def test_an_operation_goes_by_the_recipes_connection_and_its_credential_stays_there(api, service, unique):
    expect(200, api.put(f"/connectors/{unique}", json=pets()))
    shop = {"type": "bearer", "token": "token-of-the-shop", "baseUrl": service.url}
    expect(200, api.put(f"/connections/{unique}", json=shop))
    service.on("/pets/7", lambda request: {"name": "Rex", "seen": request.headers["authorization"]})
    service.on("/pets/8", Reply({"why": "sold"}, 404))
    name = f"{unique}_getPetById"
    asks = calls((name, {"petId": 7}), (name, {"petId": 8}), (name, {"petId": 7, "connection": "other"}))
    model = Model(service).says(asks, "Rex.")

    api.output(desk(model, [{"use": f"{unique}.getPetById", "with": {"connection": unique}}]))

    found, missing, refused = map(json.loads, tool_results(model.requests[1]))
    assert found == {"name": "Rex", "seen": "Bearer ***"}
    assert ("404" in missing["error"], "invalid_arguments" in refused["error"]) == (True, True)
    assert len(service.to("/pets/7")) == 1


def test_a_connector_that_is_added_later_is_found(api, service, unique):
    model = Model(service).says("Nothing.")
    api.push(unique, desk(model, [f"{unique}.listPets"]))
    assert "is not stored" in api.post("/runs", json={"recipe": unique}).text

    expect(200, api.put(f"/connectors/{unique}", json=pets()))

    assert api.output(unique)["text"] == "Nothing."


def test_an_mcp_server_offers_only_the_named_tools(api, service, unique):
    with McpServer(token="token-of-the-server") as server:
        known = {"type": "bearer", "token": server.token, "baseUrl": server.url}
        expect(200, api.put(f"/connections/{unique}", json=known))
        api.push("add", DOUBLE)
        asks = calls((f"{unique}_add", {"a": 1, "b": 2}), ("echo", {"text": "x"}), ("refuse", {"reason": "Shut."}))
        model = Model(service).says(asks, "Three.")

        api.output(desk(model, ["add", {"mcp": unique, "names": ["add", "refuse"]}]))
        lacking = api.finish(desk(model, [{"mcp": unique, "names": ["ad"]}]))

    offered = [[each["function"]["name"] for each in request.json["tools"]] for request in model.requests]
    assert offered == [["add", f"{unique}_add", "refuse"]] * 2
    added, unknown, refused = tool_results(model.requests[1])
    assert ("3" in added, "unknown_tool" in unknown, "Shut." in refused) == (True, True, True)
    assert sorted(each.name for each in server.calls) == ["add", "refuse"]
    assert (lacking["error"]["code"], "Did you mean `add`?" in lacking["error"]["message"]) == ("unknown_tool", True)


def test_a_secret_reaches_neither_the_model_by_a_tool_nor_the_records(api, service, unique):
    key, token = "key-of-the-model", "token-of-a-tool"
    expect(200, api.put(f"/secrets/{unique}_key", json={"value": key}))
    expect(200, api.put(f"/secrets/{unique}_token", json={"value": token}))
    url = service.on("/echo", lambda request: request.headers["x-token"])
    fetch = {"use": "http", "with": {"url": url, "headers": {"x-token": f"{{{{ secrets.{unique}_token }}}}"}}}
    api.push(f"{unique}-tool", {"nodes": {"fetch": fetch}})
    model = Model(service).says(calls((f"{unique}-tool", {})), f"The key is {key}.")
    secret = f"{{{{ secrets.{unique}_key }}}}"
    api.push(unique, desk(model, [f"{unique}-tool"], api_key=secret, prompt=f"I have {secret}.", memory="ann"))

    run = api.finish(unique)

    assert [each.headers["authorization"] for each in model.requests] == [f"Bearer {key}"] * 2
    assert contents(model.requests[1]) == [f"I have {key}.", "", "***"]
    paths = ("desk", "desk[0].model", "desk[2].model", "desk/rounds")
    shown = json.dumps([run, api.json("/state", recipe=unique), *(api.node(run["id"], each) for each in paths)])
    assert ("The key is ***." in shown, key in shown, token in shown) == (True, False, False)


def test_a_misfit_is_mended_after_the_tools_and_given_up_on_in_the_end(api, service):
    api.push("double", DOUBLE)
    schema = {"type": "object", "properties": {"n": {"type": "integer"}}, "required": ["n"]}
    model = Model(service).says(calls(("double", {"n": 1})), "Two.", '{"n": 2}', "Never.")

    assert api.output(desk(model, ["double"], schema=schema))["value"] == {"n": 2}
    assert "does not fit" in contents(model.requests[2])[-1]
    assert api.finish(desk(model, ["double"], schema=schema))["error"]["code"] == "misfit_reply"
    assert len(model.requests) == 6


@pytest.mark.parametrize(("node", "status"), [({}, "completed"), ({"parse": {"from": "text"}}, "failed")])
def test_a_cut_answer_passes_only_where_no_structure_is_asked_for(api, service, node, status):
    model = Model(service).says(Says("1", stop="cut"))

    assert api.finish(desk(model, node=node, max_tokens=1, memory="ann"))["status"] == status


def test_memory_carries_a_conversation_to_the_next_run_with_that_key(either, service, unique):
    either.push("double", DOUBLE)
    model = Model(service).says(calls(("double", {"n": 1})), "Two.", "Who?", "Still two.")
    settings = {"system": "Be brief.", "prompt": "{{ input.says }}", "memory": "{{ input.who }}"}
    either.push(unique, desk(model, ["double"], **settings))

    for who, says in ((7, "Double one."), ("bob", "Hello."), (7, "Sure?")):
        either.output(unique, {"who": who, "says": says})

    assert contents(model.requests[2]) == ["Be brief.", "Hello."]
    assert contents(model.requests[3]) == ["Be brief.", "Double one.", "", '{"twice":2}', "Two.", "Sure?"]


def test_the_oldest_exchanges_give_way_when_the_model_has_no_room(api, service, unique):
    full = Reply({"error": {"type": "exceed_context_size_error"}}, 400)
    model = Model(service).says(lambda request: full if len("".join(contents(request))) > 8 else "A")
    api.push(unique, desk(model, prompt="{{ input.says }}", memory="ann"))

    for says in ("Q1", "Q2", "Q3", "Q4"):
        api.output(unique, {"says": says})

    assert contents(model.requests[-1]) == ["Q3", "A", "Q4"]
    assert api.finish(unique, {"says": "Too long alone."})["error"]["code"] == "http_error"


def test_calls_are_remembered_though_the_answer_is_empty(api, service, unique):
    model = Model(service, "anthropic").says(Says("\n\n", [Call("nothing")]), "", "Yes.")
    api.push("double", DOUBLE)
    api.push(unique, desk(model, ["double"], max_tokens=9, memory="ann"))

    assert [api.output(unique)["text"] for _ in range(2)] == ["", "Yes."]

    blocks = [block for message in model.requests[-1].json["messages"] for block in message["content"]]
    assert [block.get("text", block["type"]) for block in blocks] == ["Help.", "tool_use", "tool_result", "…", "Help."]


def test_the_command_line_leads_to_the_approval_in_a_tool(stack, service):
    api, model = stack.api, Model(service).says(calls(("refund", {})), "Refunded.")
    id = api.start(with_refund(api, service, model))
    [child] = api.until(id, lambda run: run["status"] == "paused")["childRunIds"]
    line, told = f"ask: approval, in the run {child} of refund", []

    assert line in stack.cli("runs", "show", id).stdout
    assert f"`ask` is, in its child run {child}" in stack.cli("runs", "approve", id, "desk[1].refund").stderr
    with Client(api.url, api.key) as client, told_of_children(client, id, told.append):
        eventually(lambda: told == [line])


def test_an_exchange_that_ends_meanwhile_does_not_enter_a_waiting_one(api, service, unique):
    model = Model(service).says("A1", calls(("refund", {})), "A3", "A2", "A4")
    api.push(unique, with_refund(api, service, model, prompt="{{ input.says }}", memory="ann"))
    api.output(unique, {"says": "Q1"})
    waiting = api.start(unique, {"says": "Q2"})
    api.until(waiting, lambda run: run["status"] == "paused")

    api.output(unique, {"says": "Q3"})
    approve(api, waiting)
    api.ended(waiting)
    api.output(unique, {"says": "Q4"})

    assert contents(model.requests[3]) == ["Q1", "A1", "Q2", "", '{"paid":true}']
    assert contents(model.requests[4]) == ["Q1", "A1", "Q3", "A3", "Q2", "", '{"paid":true}', "A2", "Q4"]


def test_a_run_key_cannot_read_a_stored_recipes_memory_or_name_a_connection(stack, service, unique):
    model, runner = Model(service).says("Hello."), stack.api_for("default", scope="run")
    stack.api.push(unique, desk(model, memory="ann"))

    borrowing = runner.post("/runs", json={"recipe": desk(model, memory="ann") | {"name": unique}})
    connected = runner.post("/runs", json={"recipe": desk(model, [{"mcp": "docs"}])})

    assert (borrowing.status_code, connected.status_code) == (403, 403)
    assert runner.output(unique)["text"] == "Hello."


def test_the_rounds_are_listed_a_page_at_a_time(api, service):
    api.push("double", DOUBLE)
    model = Model(service).says(calls(("double", {"n": 1}), ("double", {"n": "x"})), calls(("double", {"n": 2})))
    id = api.finish(desk(model, ["double"], max_rounds=3))["id"]

    latest, first = (
        api.json(f"/runs/{id}/nodes/desk/rounds", limit=1),
        api.json(f"/runs/{id}/nodes/desk/rounds", last=1),
    )

    [last], [made, refused] = latest["rounds"], first["rounds"][0]["calls"]
    assert (latest["count"], last["number"], last["nodeId"], last["calls"][0]["nodeId"]) == (
        3,
        3,
        "desk[5].model",
        None,
    )
    assert (made["result"], api.run(made["childRunId"])["input"]) == ({"twice": 2}, {"n": 1})
    assert (refused["status"], "input.n" in refused["error"]) == ("failed", True)
    assert [each["id"] for each in api.json(f"/runs/{id}/graph", scope="desk[1].")["nodes"]] == ["double"]
    expect(404, api.get(f"/runs/{id}/nodes/desk[1].double/rounds"))


def test_a_history_holds_each_message_a_fixed_number_of_times(stack, service):
    """Each is too small to be put aside as a large value, so every copy would show."""
    stack.api.push("say", "nodes: {it: {use: set, with: {value: '{{ input.text }}'}}}")
    words = random.Random(1).randbytes(2_000).hex()

    def size_of(rounds):
        asks = calls(("say", {"text": words}))
        model = Model(service).says(lambda request: asks if len(tool_results(request)) < rounds else "Done.")
        run = stack.api.finish(desk(model, ["say"], prompt=words * 3, max_rounds=99))
        assert len(run["childRunIds"]) == rounds
        return len(json.dumps(stack.history(run["id"])))

    few, more, most = map(size_of, (1, 4, 7))

    assert most - more < 1.05 * (more - few)
