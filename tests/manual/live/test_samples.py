"""The pages' samples that need a server or a process of their own."""

import json
import shlex

from stockpot.language.document import load
from tests.manual.pages import page
from tests.support.programs import needed


def test_the_python_client(stack, unique, tmp_path, monkeypatch, capsys):
    sample, address = page("testing").block("python", "Client("), "http://127.0.0.1:8080"
    (tmp_path / "order.yaml").write_text("nodes: {review: {use: approval}}\noutput: '{{ nodes.review.approved }}'")
    monkeypatch.chdir(tmp_path)
    assert address in sample

    exec(sample.replace(address, stack.url), {"api_key": stack.api_for(unique).key})

    assert capsys.readouterr().out == "True\n"


def test_temporals_own_tools(stack, api, unique):
    recipe = load(page("quickstart").block("yaml")).value
    api.push(unique, recipe | {"name": unique})
    script = page("operating").block("sh", "temporal workflow").replace("\\\n", "").replace(recipe["name"], unique)
    start, query, cancel = (shlex.split(line)[1:] for line in script.splitlines())
    id = start[start.index("--workflow-id") + 1]

    stack.temporal(*start)
    assert stack.temporal(*query)
    api.paused(id)
    stack.temporal(*cancel)

    assert api.ended(id)["status"] == "canceled"


def test_a_turn_with_no_model(stack, tmp_path):
    needed("git")
    backends, turn = tmp_path / "backends.yaml", tmp_path / "turn.yaml"
    backends.write_text(page("agents").block("yaml", "shell: {"))
    turn.write_text(page("agents").block("yaml", "backendProfile:"))

    done = stack.cli("runner", "run", turn, STOCKPOT_BACKENDS=str(backends))

    assert done.returncode == 0, done.stderr
    assert {"assistant_message", "terminal_status"} <= {json.loads(line)["type"] for line in done.stdout.splitlines()}
