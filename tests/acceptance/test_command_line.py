import json
import re
import signal
import socket
import subprocess
import sys

import pytest

from cli.ports import listen, port_of
from tests.support.api import Api
from tests.support.deployment import STOCKPOT, answers, free_port
from tests.support.recipes import ROOT
from tests.support.waiting import eventually

ECHO = (
    "inputs: {text: {type: string}, n: {default: 0}, file: {default: null}}\n"
    "nodes: {a: {use: set, with: {value: '{{ input }}'}}}"
)


def test_the_demo_from_a_wheel_in_a_folder_with_modules_named_like_ours(tmp_path, environment):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run(
        [*pip, "install", "--no-deps", "--no-build-isolation", "--target", tmp_path / "site", ROOT], check=True
    )
    for name in ("workflows", "activities", "worker", "cli", "gateway"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")

    done = subprocess.run(
        [tmp_path / "site" / "bin" / "stockpot", "demo"],
        cwd=tmp_path,
        env=environment | {"PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
    )

    assert done.stdout.startswith("id,name,email,team.name\n1,basil"), done.stderr
    assert re.findall(r"(\w+)  (completed|skipped)", done.stderr) == [
        *(("fetch", "completed"), ("settle", "completed"), ("check", "completed")),
        *(("alert", "skipped"), ("csv", "completed")),
    ]
    assert not (tmp_path / ".stockpot").exists()

    reading = "from gateway.mcp import manual; print(manual.__file__, manual.page_at(manual.REFERENCE).text)"
    installed = environment | {"PYTHONPATH": str(tmp_path / "site")}
    said = subprocess.check_output([sys.executable, "-P", "-c", reading], env=installed, text=True)
    assert said.startswith(str(tmp_path / "site"))
    assert (ROOT / "docs/expressions.md").read_text() in said


def test_validate_gives_file_line_and_column(stockpot, tmp_path):
    (tmp_path / "good.yaml").write_text(ECHO)
    (tmp_path / "bad.yaml").write_text("nodes:\n  a: {use: htp}\n")

    done = stockpot("validate", "bad.yaml", "absent.yaml", "good.yaml")

    assert (done.returncode, done.stdout) == (2, "good.yaml: valid\n")
    assert done.stderr.startswith("bad.yaml:2:12: nodes.a uses `htp`")
    assert "absent.yaml cannot be read" in done.stderr


@pytest.mark.parametrize("command", [["--help"], ["validate", "good.yaml"]])
def test_quick_commands_load_neither_temporal_nor_the_web_stack(stockpot, tmp_path, command):
    (tmp_path / "good.yaml").write_text(ECHO)

    imported = re.findall(r"\| +(\w+)", stockpot(*command, PYTHONPROFILEIMPORTTIME="1").stderr)

    assert "typer" in imported
    assert not {"temporalio", "fastapi", "starlette", "uvicorn", "sqlalchemy"}.intersection(imported)


def test_run_alone_with_components_secrets_and_the_recipes_beside_it(stockpot, tmp_path):
    (tmp_path / "activities.py").write_text(
        "import stockpot\n@stockpot.component\ndef size(text: str): return len(text)"
    )
    (tmp_path / "inner.yaml").write_text("nodes: {a: {use: size, with: {text: '{{ secrets.WORD }}'}}}")
    (tmp_path / "outer.yaml").write_text("nodes: {a: {use: call, with: {recipe: inner}}}")

    done = stockpot("run", "outer.yaml", "--components", "activities.py", "--secret", "WORD", "--json", WORD="dummy")

    assert (done.returncode, done.stderr) == (0, "")
    assert (json.loads(done.stdout)["recipe"], json.loads(done.stdout)["output"]) == ("outer", 5)


def test_inputs_and_exit_statuses(stack, unique):
    file, data = stack.folder / f"{unique}.yaml", stack.folder / f"{unique}.json"
    file.write_text(ECHO)
    data.write_bytes('{"é": 7615917337495251231}'.encode("utf-16"))
    assert stack.cli("push", file).stdout == f"{unique} is at version 1\n"

    for recipe in (file, unique):
        done = stack.cli("run", recipe, "-i", "text=12", "-i", "n=12", "-i", f"file=@{data}")
        assert json.loads(done.stdout) == {"text": "12", "n": 12, "file": {"é": 7615917337495251231}}
    refused = stack.cli("run", unique, "--input-file", data)
    assert (refused.returncode, "has no input `é`" in refused.stderr) == (2, True)
    file.write_text('nodes: {a: {use: fail, with: {message: "[bold]red\\e[2J"}}}')
    failed = stack.cli("run", file)
    assert (failed.returncode, "[bold]red\ufffd[2J" in failed.stderr) == (1, True)


def test_steering_a_run(stack, api, tmp_path):
    id = api.start(
        """
nodes:
  gate: {use: wait, with: {event: go}}
  ask:  {use: approval, after: gate, with: {form: {properties: {code: {type: string}}}}}
  save: {use: export, after: ask.approved, with: {filename: out.json, content: "{{ [nodes.gate, data.values] }}"}}
"""
    )
    api.paused(id)
    assert "Waiting: gate: event go" in stack.cli("runs", "show", id, "--url", stack.url, STOCKPOT_URL="").stdout
    stack.cli("runs", "event", id, "go", '{"n": 1}')
    api.until(id, lambda run: run["nodes"]["ask"]["status"] == "paused")
    checkpoint = stack.cli("runs", "checkpoint", id).stdout.strip()
    stack.cli("runs", "approve", id, "ask", "-v", "code=12")

    assert stack.cli("runs", "watch", id).returncode == 0
    stack.cli("runs", "download", id, "save", "--to", tmp_path)
    assert (tmp_path / "out.json").read_text() == '[{"n":1},{"code":"12"}]'
    copy = stack.cli("runs", "restore", checkpoint).stdout.strip()
    assert api.paused(copy)["waits"][0]["nodeId"] == "ask"
    stack.cli("runs", "cancel", copy)
    assert stack.cli("runs", "watch", copy).returncode == 1


@pytest.mark.parametrize("flag", ["--port", "--temporal-port", "--ui-port"])
def test_a_taken_port_is_named_with_its_flag(stockpot, flag):
    with listen(0, "") as taken:
        ports = {"--port": 0, "--temporal-port": 0, "--ui-port": 0, flag: port_of(taken)}
        done = stockpot("dev", *(part for pair in ports.items() for part in pair))

    assert done.returncode == 2
    assert re.fullmatch(rf"Port {ports[flag]} .* already in use.*{flag}\.\n", done.stderr)


def test_an_operators_command_does_not_work_on_an_empty_database_by_mistake(stockpot):
    done = stockpot("secrets", "rotate")

    assert (done.returncode, done.stdout) == (2, "")
    assert "no database" in done.stderr


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


AS_NOHUP_IN_A_SCRIPT = ["sh", "-c", 'trap "" INT HUP; exec "$@"', "sh"]


def test_dev_is_found_by_other_commands_keeps_its_state_and_leaves_nothing_running(stockpot, tmp_path, environment):
    port, temporal_port, ui_port = free_port(), free_port(), free_port()
    flags = [
        "--port",
        str(port),
        "--temporal-port",
        str(temporal_port),
        "--ui-port",
        str(ui_port),
        "--data",
        "elsewhere",
    ]
    id = None
    for stop in (signal.SIGKILL, signal.SIGINT):
        with subprocess.Popen(
            [*AS_NOHUP_IN_A_SCRIPT, STOCKPOT, "dev", *flags],
            cwd=tmp_path,
            env=environment,
            stdout=subprocess.PIPE,
            text=True,
        ) as dev:
            try:
                banner = "".join(dev.stdout.readline() for _ in range(10))
                api = Api(f"http://127.0.0.1:{port}", re.search(r"API key +(\S+)", banner)[1])
                assert f"http://127.0.0.1:{ui_port}" in banner
                if id is None:
                    dev.send_signal(signal.SIGHUP)
                    id = api.paused(api.start("nodes: {a: {use: approval}}"))["id"]
                    assert answers(api.run(id)["temporalUrl"])
                    assert "Another `stockpot dev`" in stockpot("dev", "--data", "elsewhere").stderr
                else:
                    stockpot("runs", "approve", id, "a")
                    assert api.ended(id)["status"] == "completed"
            finally:
                dev.send_signal(stop)
        eventually(lambda: not any(map(is_listening, (port, temporal_port, ui_port))))
        assert "No gateway is known" in stockpot("runs", "list").stderr
    assert dev.returncode == 0
