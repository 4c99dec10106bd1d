"""Loops, sub-recipes, triggers, retry and checkpoints. Most also run with continue-as-new after every step."""

from concurrent.futures import ThreadPoolExecutor

from tests.support.api import expect, post, statuses
from tests.support.service import Reply
from tests.support.waiting import eventually

TASKS = """
nodes:
  each:
    use: foreach
    with: {items: "{{ input.tasks }}", concurrency: 200}
    nodes: {ask: {use: starts_task, with: {task_id: "{{ item }}"}}}
"""
TASK = "nodes: {ask: {use: starts_task, with: {task_id: '{{ input.task }}'}}}"


def started(api, id):
    return [event["nodeId"] for event in api.events(id, "node-started")]


def test_answering_one_item_leaves_the_others_waiting(either, unique):
    tasks = [f"{unique}-{number}" for number in range(3)]
    id = either.start(TASKS, {"tasks": tasks})
    either.paused(id, waits=3)

    either.call_back(tasks[1], result="b")

    assert sorted(wait["nodeId"] for wait in either.paused(id, waits=2)["waits"]) == ["each[0].ask", "each[2].ask"]
    assert either.node(id, "each[1].ask")["output"] == "b"
    either.call_back(tasks[2], result="c")
    either.call_back(tasks[0], result="a")
    assert either.ended(id)["output"] == ["a", "b", "c"]


def test_callbacks_sent_across_hand_overs_all_arrive(restless_stack, unique):
    api, tasks = restless_stack.api, [f"{unique}-{number}" for number in range(120)]
    id = api.start(TASKS, {"tasks": tasks})
    eventually(lambda: len(api.events(id, "node-paused")) == len(tasks))  # a call in flight puts a hand-over off

    def execution():
        return restless_stack.describe(id)["workflowExecutionInfo"]["execution"]["runId"]

    def resumed():
        return len(api.events(id, "node-resumed"))

    # In waves, since a run whose inbox is never empty has no moment at which to hand over.
    with ThreadPoolExecutor(4) as pool:
        for end in (40, 80, len(tasks) - 1):
            before, (*wave, last) = execution(), tasks[resumed() : end]
            assert set(pool.map(lambda task: api.call_back(task, result=task), wave)) <= {"resumed", "buffered"}
            eventually(lambda end=end: resumed() == end - 1)
            api.call_back(last, result=last)  # an execution may take the whole wave in its first step
            eventually(lambda end=end: resumed() == end)
            eventually(lambda before=before: execution() != before)
    api.call_back(tasks[-1], result=tasks[-1])

    assert api.ended(id, 120)["output"] == tasks
    assert resumed() == len(tasks)


def test_more_timers_than_are_named_all_fire(either):
    recipe = """
nodes:
  each:
    use: foreach
    with: {items: "{{ range(150) }}", concurrency: 150}
    nodes: {nap: {use: delay, with: {for: "{{ 2 - item % 3 * 0.5 }}"}}}
"""
    assert either.output(recipe) == list(range(150))


def test_continue_as_new_changes_no_event(stack, restless_stack, unique):
    def story(api):
        api.push(unique, "nodes: {twice: {use: echo, with: {value: '{{ input.n * 2 }}'}}}")
        run = api.finish(
            f"""
nodes:
  rounds:
    use: loop
    with: {{until: index == 2, every: 50ms}}
    nodes:
      inline: {{use: include, with: {{recipe: {unique}, input: {{n: "{{{{ previous | default(1) }}}}"}}}}}}
      child:  {{use: call, after: inline, with: {{recipe: {unique}, input: {{n: "{{{{ data }}}}"}}}}}}
"""
        )
        return run["output"], [(event["type"], event.get("nodeId")) for event in api.events(run["id"])]

    output, events = story(stack.api)

    assert output == 64
    assert story(restless_stack.api) == (output, events)


def test_a_call_is_a_child_workflow_pinned_at_the_start(stack, api, unique):
    api.push(unique, "nodes: {a: {use: set, with: {value: old}}}")
    id = api.start(
        {
            "nodes": {
                "gate": {"use": "wait", "with": {"event": "go"}},
                "sub": {"use": "call", "after": "gate", "with": {"recipe": unique}},
            }
        }
    )
    api.push(unique, "nodes: {a: {use: set, with: {value: new}}}")
    api.command(id, "event", name="go")

    run = api.ended(id)
    (child,) = api.json("/runs", parentRunId=id)["runs"]
    assert (run["output"], run["childRunIds"], child["version"], child["parentRunId"]) == ("old", [child["id"]], 1, id)
    assert stack.describe(child["id"])["workflowExecutionInfo"]["parentExecution"]["workflowId"] == id


def test_a_recipe_that_is_not_stored_is_refused_at_the_start(api):
    recipe = {"nodes": {"sub": {"use": "call", "with": {"recipe": "never-stored"}}}}

    assert "never-stored" in expect(422, api.post("/runs", json={"recipe": recipe}))["detail"]


def family(api, unique):
    """A parent whose triggered child has finished, and whose called child is paused."""
    api.push(f"{unique}-task", TASK)
    api.push(f"{unique}-audit", "nodes: {log: {use: echo, with: {value: '{{ input }}'}}}")
    recipe = {
        "nodes": {
            "first": {"use": "echo"},
            "sub": {"use": "call", "after": "first", "with": {"recipe": f"{unique}-task", "input": {"task": unique}}},
        },
        "triggers": {
            "audit": {
                "on": "node-completed",
                "node": "first",
                "run": f"{unique}-audit",
                "input": "{{ event.nodeId }}",
                "wait": True,
            }
        },
    }
    parent = api.paused(api.start(recipe), waits=0)
    return parent["id"], *parent["childRunIds"]


def test_cancelling_a_parent_ends_its_children_and_a_retry_takes_them_up(either, unique):
    parent, audit, task = family(either, unique)
    assert (either.run(audit)["triggerId"], either.run(audit)["output"]) == ("audit", "first")

    either.command(parent, "cancel")
    assert (either.ended(parent)["status"], either.run(task)["status"]) == ("canceled", "canceled")
    either.command(parent, "retry")
    either.paused(parent, waits=0)
    either.call_back(unique, result="done")

    run = either.ended(parent)
    assert (run["output"], run["childRunIds"]) == ("done", [audit, task])
    assert (either.run(audit)["attempt"], either.run(task)["attempt"]) == (1, 2)


def test_a_child_canceled_on_its_own_fails_the_call(either, unique):
    parent, _, task = family(either, unique)
    either.command(task, "cancel")

    error = either.ended(parent)["error"]
    assert (error["code"], error["nodeId"]) == ("child_canceled", "sub")


def test_a_family_is_restored_with_its_links(either, unique):
    parent, audit, task = family(either, unique)
    checkpoint = expect(201, either.post(f"/runs/{parent}/checkpoints", json={"label": "before"}))
    assert either.json(f"/runs/{parent}/checkpoints")["checkpoints"] == [checkpoint]
    assert len(checkpoint["children"]) == 2
    either.command(parent, "cancel")
    original = either.ended(parent)

    copy = expect(201, either.post(f"/checkpoints/{checkpoint['id']}/restore"))["id"]

    new_audit, new_task = (either.run(id) for id in either.paused(copy, waits=0)["childRunIds"])
    assert not {new_audit["id"], new_task["id"]} & {audit, task}
    assert (new_audit["status"], new_audit["output"], new_audit["triggerId"]) == ("completed", "first", "audit")
    assert (new_audit["parentRunId"], new_task["parentRunId"], new_task["waits"][0]["taskId"]) == (copy, copy, unique)
    (callback_url,) = [line["message"] for line in either.node(task, "ask")["logs"]]
    assert post(callback_url, {"task_id": unique, "result": "done"}).json()["status"] == "resumed"
    run = either.ended(copy)
    assert (run["output"], len(run["childRunIds"])) == ("done", 2)
    assert (started(either, copy), started(either, new_audit["id"])) == (["sub"], [])
    assert either.node(new_task["id"], "ask")["logs"] == []
    assert either.run(parent) == original


def test_a_restored_wait_gets_the_answer_that_came_since_the_checkpoint(api, unique):
    id = api.paused(api.start(TASK, {"task": unique}))["id"]
    checkpoint = expect(201, api.post(f"/runs/{id}/checkpoints"))["id"]
    api.call_back(unique, result="done")
    api.ended(id)

    assert api.ended(expect(201, api.post(f"/checkpoints/{checkpoint}/restore"))["id"])["output"] == "done"


def test_a_checkpoint_node_saves_just_what_came_before_it(either, service):
    url = service.on("/", "reply")
    get = {"use": "http", "with": {"url": url}}
    run = either.finish(
        {
            "nodes": {
                "a": get,
                "save": {"use": "checkpoint", "after": "a", "with": {"label": "half"}},
                "b": {**get, "after": "save"},
            }
        }
    )
    (checkpoint,) = either.json(f"/runs/{run['id']}/checkpoints")["checkpoints"]

    copy = either.ended(expect(201, either.post(f"/checkpoints/{checkpoint['id']}/restore"))["id"])

    assert (checkpoint["label"], copy["status"], started(either, copy["id"])) == ("half", "completed", ["b"])
    assert len({request.headers["idempotency-key"] for request in service.requests}) == 3


RETRIED = """
nodes:
  a: {use: http, with: {url: "{{ input.url }}/a"}}
  no: {use: echo, after: a, if: run.attempt > 1}
  b: {use: http, after: a, with: {url: "{{ input.url }}/b"}}
"""


def test_a_retry_repeats_only_what_failed(either, service):
    service.on("/a", "A")
    service.on("/b", Reply(status=400), Reply(status=400), "B")
    id = either.finish(RETRIED, {"url": service.url})["id"]

    either.command(id, "retry")
    again = either.ended(id)
    assert (again["status"], again["attempt"]) == ("failed", 2)
    either.command(id, "retry")

    run = either.ended(id)
    assert (run["attempt"], run["error"], statuses(run)) == (
        3,
        None,
        {"a": "completed", "no": "skipped", "b": "completed"},
    )
    assert len(service.to("/a")) == 1
    assert expect(409, either.post(f"/runs/{id}/commands", json={"type": "retry"}))["code"] == "run_completed"
    either.command(id, "retry", **{"from": "b"})
    assert either.ended(id)["attempt"] == 4
    assert (len(service.to("/a")), len(service.to("/b"))) == (1, 4)


def test_two_retries_at_once_start_one_attempt(api):
    id = api.finish("nodes: {a: {use: fail, if: run.attempt == 1}, b: {use: approval}}")["id"]

    with ThreadPoolExecutor(2) as pool:
        answers = pool.map(lambda _: api.post(f"/runs/{id}/commands", json={"type": "retry"}).status_code, range(2))

    assert sorted(answers) == [202, 409]
    assert api.paused(id)["attempt"] == 2


def test_fix_and_retry_from_the_command_line(stack, api, service, unique):
    service.on("/a", "A")
    service.on("/mended", "B")
    api.push(unique, RETRIED)
    id = api.finish(unique, {"url": service.url})["id"]
    api.push(unique, RETRIED.replace("/b", "/mended"))

    assert stack.cli("runs", "retry", id, "--version", 2, "--dry-run").stdout == "Kept: a, no\nTo run: b\n"
    assert "Did you mean" in stack.cli("runs", "retry", id, "--from", "bb").stderr
    assert stack.cli("runs", "retry", id, "--version", 2).returncode == 0

    assert (api.run(id)["version"], api.run(id)["output"], len(service.to("/a"))) == (2, {"b": "B"}, 1)


def test_a_triggered_child_may_outlive_its_parent(either, unique):
    either.push(unique, TASK)
    trigger = {"on": "execution-completed", "run": unique, "input": {"task": unique}}
    (child,) = either.finish({"nodes": {"a": {"use": "echo"}}, "triggers": {"after": trigger}})["childRunIds"]

    eventually(lambda: either.run(child)["waits"])
    either.call_back(unique, result="later")

    assert either.ended(child)["output"] == "later"
