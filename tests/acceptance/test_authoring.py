import json
import re
import shutil
import subprocess

from tests.support.api import Api
from tests.support.deployment import COMPONENTS, STOCKPOT, free_port
from tests.support.recipes import ROOT
from tests.support.service import Reply
from tests.support.waiting import eventually


def test_a_problem_comes_with_its_excerpt(stockpot, tmp_path):
    (tmp_path / "bad.yaml").write_bytes("nodes:\r\n  café: {use: htp}\r\n".encode("utf-16"))

    assert stockpot("validate", "bad.yaml").stderr.endswith("    2 |   café: {use: htp}\n      |               ^\n")


def test_cases_report_what_differs_and_what_was_never_reached(stockpot, tmp_path):
    shutil.copy(ROOT / "examples" / "order-approval" / "order-approval.yaml", tmp_path / "order.yaml")
    assert stockpot("test").returncode == 2
    case = {"name": "small", "input": {"order": "A", "total": 1, "warehouse": "w"}, "mocks": {"ship": {"output": 1}}}
    (tmp_path / "order.test.yaml").write_text(
        json.dumps({"cases": [case, case | {"name": "wrong", "expect": {"output": {"shipped": False}}}]})
    )

    done = stockpot("test")

    assert done.returncode == 1
    assert done.stdout.splitlines()[1:] == [
        "  ✓ small",
        "  ✗ wrong",
        "      output.shipped is true, not false.",
        "  No case reached: large.true, review, declined, overdue",
        "1 passed, 1 failed",
    ]


def test_a_locale_of_plain_ascii_stops_no_report(stockpot):
    done = stockpot("test", ROOT / "examples" / "support-desk", PYTHONIOENCODING="ascii")

    assert (done.returncode, "  ✓ a refund waits" in done.stdout) == (0, True)


def test_graph_and_schema(stockpot):
    recipe = ROOT / "examples" / "order-approval" / "order-approval.yaml"

    assert 'n_review -->|"approved"| n_ship' in stockpot("graph", recipe).stdout
    assert stockpot("graph", recipe, "--format", "svg").stdout.startswith("<svg")
    assert '"const": "shout"' in stockpot("schema", "--components", COMPONENTS).stdout


def test_a_case_from_a_real_run_passes(stack, api, service, tmp_path, unique):
    recipe = tmp_path / f"{unique}.yaml"
    recipe.write_text(
        """
nodes:
  get:  {use: http, retry: {delay: 0}, parse: {from: a.b}, with: {url: "{{ input.url }}"}}
  each: {use: foreach, after: get, with: {items: "{{ data }}"}, nodes: {say: {use: echo, with: {value: "{{ item }}"}}}}
  gate: {use: wait, after: each, with: {event: go}}
  ask:  {use: approval, after: gate}
output: "{{ [nodes.each, nodes.gate, nodes.ask.values] }}"
"""
    )
    url = service.on("/", Reply(status=500), {"a": {"b": '["007", "yes", "1e3", 7615917337495251231]'}})
    id = api.start(recipe.read_text(), {"url": url})
    api.command(id, "event", name="go", payload="{{ text }}")
    api.until(id, lambda run: run["nodes"]["ask"]["status"] == "paused")
    api.command(id, "approve", nodeId="ask", approved=True, values={"n": 1})
    api.ended(id)

    for _ in range(2):
        assert stack.cli("test", recipe, "--from-run", id, "--components", COMPONENTS).returncode == 0

    assert stack.cli("test", tmp_path).stdout.endswith("2 passed, 0 failed\n")


def test_dev_reloads_recipes_as_they_are_saved(tmp_path, environment):
    file, log, port = tmp_path / "soup.yaml", tmp_path / "dev.log", free_port()
    file.write_text("nodes: {a: {use: set, with: {value: 1}}}")
    command = [STOCKPOT, "dev", "--port", str(port), "--temporal-port", "0", "--ui-port", "0", "--recipes", tmp_path]
    with (
        log.open("w") as output,
        subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=output, stderr=output) as dev,
    ):
        try:
            eventually(lambda: "soup is at version 1" in log.read_text())
            file.write_text("nodes: {a: {use: sett}}")
            eventually(lambda: "Did you mean `set`?" in log.read_text())
            file.write_text("nodes: {a: {use: set, with: {value: 22}}}")
            eventually(lambda: "soup is at version 2" in log.read_text())

            assert (
                Api(f"http://127.0.0.1:{port}", re.search(r"API key +(\S+)", log.read_text())[1]).output("soup") == 22
            )
        finally:
            dev.terminate()
