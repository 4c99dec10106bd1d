import json

import psutil
import pytest

from tests.support.api import expect
from tests.support.deployment import Deployment
from tests.support.waiting import eventually

LINGERING = "setsid sh -c 'sleep 600 & echo $$ $!; wait' & wait"


@pytest.fixture(scope="module")
def kitchen(tmp_path_factory):
    """Its usual worker has no shell, and the one on the queue `tools` has."""
    with Deployment(tmp_path_factory.mktemp("kitchen"), forks=True) as deployment:
        deployment.tools = deployment.start_worker("--queue", "tools", "--allow-shell")
        yield deployment


def shell(command, **more):
    return {"use": "shell", "queue": "tools", "with": {"command": command, **more}}


def logged(api, id):
    return [line["message"] for line in api.node(id, "it")["logs"]]


def started(api, node):
    """The run, and the processes that it has named in its log while it runs."""
    id = api.start({"nodes": {"it": node}})
    return id, [psutil.Process(int(pid)) for pid in eventually(lambda: logged(api, id))[0].split()]


def are_gone(processes):
    return not any(each.is_running() for each in processes)


def test_it_is_off_on_a_worker_that_does_not_allow_it(kitchen):
    off = {"nodes": {"it": {"use": "shell", "with": {"command": "true"}}}}
    (warning,) = kitchen.api.push("off", off)["warnings"]

    assert "--allow-shell" in warning["message"]
    assert kitchen.api.finish("off")["error"]["code"] == "shell_disabled"
    assert kitchen.api.push("on", {"nodes": {"it": shell("true")}})["warnings"] == []


def test_a_run_key_can_start_only_a_stored_recipe_with_it(kitchen):
    runner = kitchen.api_for("default", "runner", "run")
    hidden = {"use": "set", "with": {"value": 1}, "undo": shell("true")}
    kitchen.api.push("greet", {"nodes": {"it": shell("echo {{ input.name }}")}})

    for node in (shell("true"), hidden, {"use": "group", "nodes": {"inner": shell("true")}}):
        assert "`shell`" in json.dumps(expect(403, runner.post("/runs", json={"recipe": {"nodes": {"it": node}}})))
    assert runner.output("greet", {"name": "$(ls); *"})["stdout"] == "$(ls); *\n"


def test_the_log_is_live_and_outlasts_a_cancel_which_ends_the_whole_tree(kitchen):
    id, processes = started(kitchen.api, shell(LINGERING))
    kitchen.api.command(id, "cancel", force=True)
    eventually(lambda: are_gone(processes))

    assert kitchen.api.ended(id)["status"] == "canceled"
    assert logged(kitchen.api, id) == [" ".join(str(each.pid) for each in processes)]


def test_a_timeout_ends_the_whole_tree(kitchen):
    def timed_out(seconds):
        run = kitchen.api.finish({"nodes": {"it": shell(LINGERING) | {"timeout": seconds, "retry": 0}}})
        assert run["error"]["code"] == "timeout"
        return logged(kitchen.api, run["id"])

    (line,) = next(filter(None, map(timed_out, (1.5, 6, 30))))  # the first that was long enough for it to start

    assert not any(psutil.pid_exists(int(pid)) for pid in line.split())


def test_in_a_loop_with_a_secret_and_a_file(kitchen):
    kitchen.api.put("/secrets/TOKEN", json={"value": "a secret token"})
    counting = shell('echo "$TOKEN" {{ item }} > out.txt; printf %s "$TOKEN" | wc -c', outputs="*")
    counting["with"]["env"] = {"TOKEN": "{{ secrets.TOKEN }}"}
    loop = {"use": "foreach", "with": {"items": ["a", "b"]}, "nodes": {"it": counting}}
    last = shell("echo {{ data.0.stdout | trim }}; cat out.txt", files="{{ data.1.files }}") | {"after": "loop"}

    assert kitchen.api.output({"nodes": {"loop": loop, "last": last}})["stdout"] == "14\n*** b\n"


def test_input_that_is_not_read_is_no_trouble(kitchen):
    assert kitchen.api.output({"nodes": {"it": shell("true", stdin="{{ 'x' * 1000000 }}")}})["exitCode"] == 0
    assert "never retrieved" not in kitchen.logs()


def test_a_users_own_shell_wins_and_its_nodes_never_reach_the_built_in_one(own_stack):
    (own_stack.folder / "mine.py").write_text("import stockpot\n@stockpot.component\ndef shell(command): return 'mine'")
    own_stack.start_worker("--queue", "mine", "--components", "mine.py", wait=False)
    own_stack.start_worker("--queue", "tools", "--allow-shell")
    eventually(lambda: own_stack.logs().count("Working on") == 3)
    runner, node = own_stack.api_for("default", "runner", "run"), {"use": "shell", "with": {"command": "true"}}

    assert runner.output({"nodes": {"it": node}}) == "mine"
    assert runner.finish({"nodes": {"it": node | {"queue": "tools"}}})["error"]["code"] == "wrong_component"


def test_a_killed_worker_takes_the_tree_with_it_and_the_next_repeats_the_command(kitchen, tmp_path):
    command = f'cat {tmp_path}/key || {{ echo "$IDEMPOTENCY_KEY" > {tmp_path}/key; {LINGERING}; }}'
    id, processes = started(kitchen.api, shell(f'{{ {command}; }} 2>/dev/null; echo "$IDEMPOTENCY_KEY"'))
    kitchen.kill(kitchen.tools)
    eventually(lambda: are_gone(processes))
    kitchen.tools = kitchen.start_worker("--queue", "tools", "--allow-shell")
    first, second = kitchen.api.ended(id)["output"]["stdout"].split()

    assert first == second
