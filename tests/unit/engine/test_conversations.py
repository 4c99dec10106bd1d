"""An `llm` with tools. The tests play its model."""

import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stockpot.conversations.past import past_of
from stockpot.engine.messages import CallFinished, CommandArrived
from stockpot.engine.simulator import World
from stockpot.language.compiler import compile_recipe
from stockpot.language.plan import Plan
from stockpot.values import dumps
from tests.support.pets import with_pets
from tests.support.recipes import broken, called, events_of, ok, plan_of, start

FIND = """
description: Finds an order.
inputs: {id: {type: integer}, customer: {type: string, default: anyone}}
nodes: {look: {use: work, with: {value: "{{ input }}"}}}
"""
REFUND = "nodes: {ask: {use: approval}, pay: {use: work, after: ask.approved}}"
TOOLS = {"find": FIND, "refund": REFUND}


def desk(node=None, **settings):
    given = {"provider": "openai", "model": "m", "prompt": "{{ input }}", "tools": ["find", "refund"], **settings}
    return {"nodes": {"desk": {"use": "llm", "with": given, **(node or {})}}}


def talk(recipe=None, input="Where is it?", **more):
    return start(recipe or desk(), input, **TOOLS, **more)


def reply(text="", *calls, **more):
    listed = [{"id": f"c{at}", "name": name, "arguments": arguments} for at, (name, arguments) in enumerate(calls)]
    usage = {"input_tokens": 10, "output_tokens": 1}
    return ok({"text": text, "usage": usage, "stop_reason": "stop", **({"calls": listed} if calls else {}), **more})


def asks(run, *calls, **more):
    run.finish(model_of(run), reply("", *calls, **more))


def model_of(run):
    return next(path for path in run.calls if path.endswith(".model"))


def child_at(run, path):
    return run.world.runs[run.records[path].child]


def past(run):
    path = model_of(run)
    return past_of(run.engine.plan, path, run.given[path.rpartition("[")[0]].settings, run.records.values())


def results(run):
    told = [each for each in past(run).messages if each["role"] == "tool"]
    return [each["content"] if each.get("is_error") else json.loads(each["content"]) for each in told]


def test_each_call_is_a_part_and_the_usage_is_the_total():
    run = talk()

    asks(run, ("find", {"id": 7}))
    child_at(run, "desk[1].find").finish("look", ok({"sent": True}))

    assert past(run).messages == [
        {"role": "assistant", "content": "", "calls": [{"id": "c0", "name": "find", "arguments": {"id": 7}}]},
        {"role": "tool", "id": "c0", "name": "find", "content": '{"sent":true}'},
    ]
    run.finish("desk[2].model", reply("On its way."))
    usage = {"input_tokens": 20, "output_tokens": 2}
    assert run.ending.output == {"text": "On its way.", "stop_reason": "stop", "usage": usage}


def test_the_model_is_told_of_a_recipe_by_its_description_and_inputs():
    run = talk(desk(tools=[{"use": "find", "name": "mine", "with": {"customer": "ann"}}]))

    properties = {"id": {"type": "integer"}}
    parameters = {"type": "object", "properties": properties, "required": ["id"], "additionalProperties": False}
    assert past(run).tools == [{"name": "mine", "description": "Finds an order.", "parameters": parameters}]


def test_the_question_does_not_go_with_each_call():
    run = talk(desk(system="Be brief."))

    assert run.calls["desk[0].model"].settings == {"provider": "openai", "model": "m"}
    assert past(run).settings == {"prompt": "Where is it?", "system": "Be brief."}


def test_calls_of_one_round_run_side_by_side_and_their_results_keep_their_order():
    run = talk()

    asks(run, ("find", {"id": 1}), ("find", {"id": 2}))
    child_at(run, "desk[2].find").finish("look", ok(2))
    assert not run.calls
    child_at(run, "desk[1].find").finish("look", ok(1))

    assert results(run) == [1, 2]


def test_a_tool_can_wait_for_longer_than_the_nodes_timeout():
    run = talk(desk({"timeout": "30s"}))
    assert run.calls["desk[0].model"].timeout == 30

    asks(run, ("refund", {}))
    run.world.sleep(86_400)
    assert run.status == "paused"
    child = child_at(run, "desk[1].refund")
    child.command("approve", nodeId="ask", approved=True, by="ann")
    child.finish("pay", ok({"paid": 5}))

    assert results(run) == [{"paid": 5}]


@pytest.mark.parametrize(
    ("call", "code", "words"),
    [
        (("fnid", {}), "unknown_tool", "Did you mean `find`?"),
        (("main", {}), "unknown_tool", "no tool `main`"),
        (("model", {}), "unknown_tool", "no tool `model`"),
        (("find", '{"id": '), "invalid_arguments", "should be a JSON object"),
        (("find", {"id": "seven"}), "invalid_input", "input.id"),
        (("find", {}), "invalid_input", "needs the input `id`"),
        (("find", {"id": 1, "customer": "bob"}), "invalid_arguments", "takes no argument `customer`"),
    ],
)
def test_a_call_that_cannot_be_made_goes_back_to_the_model(call, code, words):
    run = talk(desk(tools=[{"use": "find", "with": {"customer": "ann"}}]))

    asks(run, call)

    [told] = results(run)
    assert told.startswith(f"{code}: ")
    assert words in told
    assert not run.children


def test_a_failed_tool_goes_back_with_its_own_error_and_the_others_go_on():
    run = talk()

    asks(run, ("find", {"id": 1}), ("find", {"id": 2}), ("refund", {}))
    child_at(run, "desk[1].find").finish("look", broken())
    child_at(run, "desk[3].refund").command("cancel")
    child_at(run, "desk[2].find").finish("look", ok(2))

    failed, found, canceled = results(run)
    assert (failed, found) == ("boom: It broke.", 2)
    assert canceled.startswith("child_canceled: ")


def test_arguments_are_values_and_never_expressions():
    run = talk()

    asks(run, ("find", {"id": 1, "customer": "{{ input }}"}))

    assert child_at(run, "desk[1].find").calls["look"].settings["value"]["customer"] == "{{ input }}"


def test_the_nodes_expressions_see_what_they_would_without_tools():
    settings = {"model": "{{ nodes.model }}-{{ index }}-{{ data }}", "prompt": "p"}
    inner = desk(**settings, tools=[{"use": "find", "with": {"customer": "{{ item }}"}}])["nodes"]
    each = {"use": "foreach", "after": "model", "with": {"items": ["ann"]}, "nodes": inner}
    run = talk({"nodes": {"model": {"use": "set", "with": {"value": "big"}}, "each": each}})

    asks(run, ("find", {"id": 1}))
    child = child_at(run, "each[0].desk[1].find")
    assert child.calls["look"].settings["value"] == {"id": 1, "customer": "ann"}
    child.finish("look", ok())

    assert run.calls["each[0].desk[2].model"].settings["model"] == "big-0-ann"


def test_past_max_rounds_it_fails_without_making_the_last_calls():
    run = talk(desk(max_rounds=2))

    asks(run, ("nothing", {}))
    asks(run, ("refund", {}))

    assert (run.ending.error.code, run.ending.error.node) == ("round_limit", "desk")
    assert not run.children


def test_a_retry_with_a_higher_limit_and_another_model_goes_on_where_it_stopped():
    run = talk(desk(max_rounds=2))
    asks(run, ("find", {"id": 1}))
    child_at(run, "desk[1].find").finish("look", ok(1))
    asks(run, ("find", {"id": 2}))

    run.retry(plan_of(desk(max_rounds=3, model="better"), **TOOLS))
    child_at(run, "desk[3].find").finish("look", ok(2))

    assert called(run) == ["desk[0].model", "look", "desk[2].model", "look", "desk[4].model"]
    assert (results(run), run.calls["desk[4].model"].settings["model"]) == ([1, 2], "better")


def test_a_retry_with_a_better_prompt_repeats_no_tool():
    run = talk()
    asks(run, ("find", {"id": 1}))
    child_at(run, "desk[1].find").finish("look", ok(1))
    run.finish("desk[2].model", broken())

    run.retry(plan_of(desk(prompt="Say more."), **TOOLS))

    assert (list(run.calls), past(run).settings, results(run)) == (["desk[2].model"], {"prompt": "Say more."}, [1])


def test_an_input_that_a_tool_does_not_have_fails_the_node_at_once():
    run = talk(desk(tools=[{"use": "find", "with": {"costumer": "ann"}}]))

    assert (run.ending.error.code, called(run)) == ("invalid_settings", [])
    assert "with.tools.0.with: `find` has no input `costumer`. Did you mean `customer`?" in run.ending.error.message


@pytest.mark.parametrize(("tools", "start_at"), [(["find"], None), (["find", "refund"], "desk")])
def test_a_retry_with_other_tools_or_from_the_node_starts_over(tools, start_at):
    run = talk()
    asks(run, ("nothing", {}))
    run.finish("desk[2].model", broken())

    run.retry(plan_of(desk(tools=tools), **TOOLS), start_at)

    assert (list(run.calls), past(run).messages) == (["desk[0].model"], [])


@pytest.mark.parametrize(("change", "is_kept"), [({"max_rounds": 3}, True), ({"model": "better"}, False)])
def test_an_answer_is_kept_unless_the_node_has_changed(change, is_kept):
    then = {"then": {"use": "work", "after": "desk"}}
    run = talk({"nodes": desk()["nodes"] | then})
    run.finish("desk[0].model", reply("Here."))
    run.finish("then", broken())

    run.retry(plan_of({"nodes": desk(**change)["nodes"] | then}, **TOOLS))

    assert list(run.calls) == ["then" if is_kept else "desk[0].model"]


def test_a_retry_from_a_tool_keeps_the_others_of_its_round_and_drops_what_followed():
    run = talk()
    asks(run, ("find", {"id": 1}), ("find", {"id": 2}))
    child_at(run, "desk[1].find").finish("look", broken())
    child_at(run, "desk[2].find").finish("look", ok(2))
    asks(run, ("nothing", {}))
    run.finish("desk[5].model", reply("Sorry."))

    run.retry(start="desk[1].find")
    child_at(run, "desk[1].find").finish("look", ok(1))

    assert (list(run.calls), results(run)) == (["desk[3].model"], [1, 2])
    assert "desk[5].model" not in run.records


def test_a_cancel_reaches_the_tools_and_a_retry_takes_them_up():
    run = talk()
    asks(run, ("refund", {}), ("find", {"id": 1}))
    child_at(run, "desk[2].find").finish("look", ok(1))
    waiting = child_at(run, "desk[1].refund")

    run.command("cancel")
    assert (run.status, waiting.status) == ("canceled", "canceled")
    run.retry()

    assert (child_at(run, "desk[1].refund"), waiting.status, len(run.children)) == (waiting, "paused", 2)


def test_retry_is_for_each_call_of_the_model_and_catch_for_the_node():
    recipe = desk({"retry": {"max": 1, "delay": 1}, "catch": {"odd": "error.code == 'boom'"}})
    recipe["nodes"]["then"] = {"use": "set", "after": "desk.odd", "with": {"value": "{{ data.node }}"}}
    run = talk(recipe)
    asks(run, ("nothing", {}))

    for _ in range(2):
        run.finish("desk[2].model", broken(retry=True))
        run.world.sleep(5)

    assert called(run) == ["desk[0].model", "desk[2].model", "desk[2].model"]
    assert run.ending.output == "desk[2].model"


def test_a_misfit_is_mended_in_a_round_of_its_own():
    run = talk(desk(max_rounds=1, schema={"type": "integer"}))

    run.finish("desk[0].model", reply("seven", complaint="No number."))
    assert past(run).messages[-1] == {"role": "user", "content": "No number."}
    run.finish("desk[1].model", reply("7", value=7))

    assert run.ending.output["value"] == 7


def test_parse_and_undo_are_for_the_answer():
    recipe = desk({"parse": {"from": "text"}, "undo": {"use": "work", "with": {"value": "{{ data }}"}}})
    recipe["nodes"]["then"] = {"use": "fail", "after": "desk"}
    run = talk(recipe)
    asks(run, ("nothing", {}))

    run.finish("desk[2].model", reply('{"n": 1}'))

    assert run.calls["desk.undo"].settings == {"value": {"n": 1}}


def test_an_answer_that_does_not_parse_is_asked_for_again_as_without_tools():
    run = talk(desk({"parse": {"from": "text"}, "retry": {"max": 1, "delay": 1}}))
    asks(run, ("nothing", {}))

    for _ in range(2):
        run.finish("desk[2].model", reply("No JSON."))
        run.world.sleep(5)
    assert run.ending.error.code == "parse_failed"
    run.retry()
    run.finish("desk[2].model", reply("7"))

    assert (run.ending.output, called(run)) == (7, ["desk[0].model", *["desk[2].model"] * 3])


def test_an_answer_that_a_cancel_overtook_is_not_kept_for_another_schema():
    run = talk(desk(schema={"type": "integer"}))
    asks(run, ("nothing", {}))
    answer = CallFinished("desk[2].model", run.calls["desk[2].model"].id, reply("7", value=7))
    run.feed(answer, CommandArrived("late", "cancel", {}))

    run.retry(plan_of(desk(schema={"type": "string"}), **TOOLS))

    assert list(run.calls) == ["desk[2].model"]


@pytest.mark.parametrize("booking", [{"use": "work"}, {"use": "group", "nodes": {"a": {"use": "work"}}}])
def test_an_undo_that_is_a_conversation_goes_on_from_the_call_that_failed(booking):
    run = talk(
        {"nodes": {"book": booking | {"undo": desk()["nodes"]["desk"]}, "pay": {"use": "work", "after": "book"}}}
    )
    run.finish(*run.calls, ok())
    run.finish("pay", broken())
    asks(run, ("find", {"id": 1}))
    child_at(run, "book.undo[1].find").finish("look", ok(1))
    run.finish("book.undo[2].model", broken())

    run.retry()
    run.finish("pay", broken())

    assert (list(run.calls), results(run)) == (["book.undo[2].model"], [1])


def test_an_undo_whose_tools_have_changed_leaves_none_of_its_old_rounds():
    def recipe(tools):
        book = {
            "use": "group",
            "nodes": {"a": {"use": "set", "with": {"value": 1}}},
            "undo": desk(tools=tools)["nodes"]["desk"],
        }
        return {"nodes": {"book": book, "pay": {"use": "fail", "after": "book"}}}

    run = talk(recipe(["find"]))
    asks(run, ("nothing", {}))
    run.finish("book.undo[2].model", broken())

    run.retry(plan_of(recipe(["refund"]), **TOOLS))

    assert [path for path in run.records if path.startswith("book.undo[")] == ["book.undo[0].model"]


def test_a_recipe_may_have_the_name_of_a_part():
    run = start(desk(tools=["model", "a.b"]), model=FIND, **{"a.b": FIND})

    asks(run, ("model", {"id": 1}), ("a_b", {"id": 2}))

    assert [event["nodeId"] for event in events_of(run, "child-started")] == ["desk[1].model_2", "desk[2].a_b"]


def with_operation():
    tool = {"use": "pets.getPetById", "with": {"connection": "shop", "X-Token": "{{ secrets.PETS }}"}}
    program = compile_recipe(dumps(desk(tools=[tool])), with_pets()).program
    return World(recovers=lambda: True).start(Plan(main="main", programs={"main": program}), "Rex?")


def test_an_operation_gets_the_models_arguments_beside_the_recipes_settings():
    run = with_operation()
    [tool] = past(run).tools
    assert (tool["name"], tool["description"]) == ("pets_getPetById", "Find a pet")
    assert tool["parameters"]["properties"] == {"petId": {"type": "integer"}}
    assert run.calls["desk[0].model"].sealed is None

    asks(run, ("pets_getPetById", {"petId": 7}))

    call = run.calls["desk[1].pets_getPetById"]
    assert (call.component, call.settings) == ("http", {"petId": 7, "connection": "shop"})
    assert call.sealed.templates == {"X-Token": "{{ secrets.PETS }}"}


@pytest.mark.parametrize("key", ["connection", "headers", "query", "url", "paginate", "response", "ok", "X-Token"])
def test_the_model_cannot_choose_how_an_operation_is_sent(key):
    run = with_operation()

    asks(run, ("pets_getPetById", {"petId": 7, key: "other"}))

    assert f"takes no argument `{key}`" in results(run)[0]


def test_an_mcp_servers_tool_is_checked_against_what_the_first_round_found():
    run = start(desk(tools=[{"mcp": "docs"}]))
    parameters = {"type": "object", "required": ["q"]}
    served = [{"name": "a_b", "tool": "a/b", "part": "docs", "parameters": parameters, "is_checkable": True}]

    asks(run, ("a_b", {}), ("other", {}), served=served)
    assert [each.partition(":")[0] for each in results(run)] == ["invalid_arguments", "unknown_tool"]
    asks(run, ("a_b", {"q": 1, "connection": "x"}))

    wanted = {"connection": "docs", "tool": "a/b", "arguments": {"q": 1, "connection": "x"}}
    assert run.calls["desk[4].docs"].settings == wanted


_CALLS = st.sampled_from([("find", {"id": 1}), ("find", {}), ("nothing", {})])


@given(st.lists(st.lists(_CALLS, min_size=1, max_size=3), max_size=4), st.randoms(use_true_random=False))
def test_no_finished_call_is_repeated_whatever_befalls_the_run(rounds, random):
    world = World(reloads=lambda: random.random() < 0.3, recovers=lambda: random.random() < 0.3)
    run, finished = world.start(plan_of(desk(), **TOOLS), "Hello"), []

    while run.status != "completed":
        mishap = random.choice([None] * 6 + ["cancel", "restore", "failure"]) if len(world.calls) < 60 else None
        each, path = random.choice([(each, path) for each in world.runs.values() for path in each.calls])
        if mishap == "cancel":
            run.command("cancel")
            run.retry()
        elif mishap == "restore":
            identity = run.engine.state.identity
            run.go_on_from(run.past(), replace(identity, attempt=identity.attempt + 1), restoring=True)
        elif mishap == "failure" and each is run:
            run.finish(path, broken())
            run.retry()
        elif each is run:
            finished.append(path)
            number = len(past(run).replies)
            assert len(results(run)) == sum(map(len, rounds[:number]))
            run.finish(path, reply("", *rounds[number]) if number < len(rounds) else reply("Done."))
        else:
            finished.append(each.id)
            each.finish(path, ok(1))

    made = [call for calls in rounds for call in calls if call[1]]
    assert len(set(finished)) == len(finished) == len(rounds) + 1 + len(made)
    assert run.ending.output["usage"]["output_tokens"] == len(rounds) + 1
