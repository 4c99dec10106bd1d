"""The quickstart from start to end, with its own scripts in a shell. tests/acceptance restarts `dev` under a run."""

import json
import os
import re
import shlex
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.manual.pages import page
from tests.support.deployment import STOCKPOT, clean_environment, free_port
from tests.support.programs import needed
from tests.support.waiting import eventually

PAGE = page("quickstart")
FIRST_RUN, DEV, START, APPROVE = PAGE.blocks("sh")


@pytest.fixture
def environment(tmp_path):
    return clean_environment(tmp_path, PATH=f"{Path(STOCKPOT).parent}:{os.environ['PATH']}", no_proxy="*")


@pytest.fixture
def shell(tmp_path, environment):
    """In a folder with the page's recipe."""
    (tmp_path / PAGE.says("Save this as `%s`")).write_text(PAGE.block("yaml"))

    def run(script, **variables):
        command = ["sh", "-ec", script]
        done = subprocess.run(command, cwd=tmp_path, env=environment | variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done

    return run


@contextmanager
def dev(folder, environment, port):
    """Gives the key that it prints. The default ports may be taken."""
    command = [*shlex.split(DEV), "--port", str(port), "--temporal-port", "0", "--ui-port", "0"]
    log = folder / "dev.log"
    with (
        log.open("w") as output,
        subprocess.Popen(command, cwd=folder, env=environment, stdout=output, stderr=output) as process,
    ):
        try:
            eventually(lambda: process.poll() is not None or "API key" in log.read_text())
            assert process.poll() is None, log.read_text()
            yield re.search(r"API key +(\S+)", log.read_text())[1]
        finally:
            process.terminate()


def test_a_run_with_no_server(shell, tmp_path):
    node, status, output = PAGE.says("`%s` is %s and the output is `%s`.")

    done = shell(FIRST_RUN)

    assert done.stdout.splitlines()[-1] == output
    assert f"{node}  {status}" in done.stderr
    assert not list(tmp_path.glob("**/stockpot.db"))


def test_a_run_that_waits_and_is_approved(shell, tmp_path, environment):
    needed("curl")
    port, address = free_port(), "127.0.0.1:" + page("cli").says("`dev [--port %s]")
    status, node = PAGE.says("The reply is the run, `%s`, with `%s` in its `waits`")
    assert address in START

    with dev(tmp_path, environment, port) as key:
        run = json.loads(shell(START.replace(address, f"127.0.0.1:{port}"), KEY=key).stdout.splitlines()[-1])
        listed = shell(APPROVE, RUN=run["id"]).stdout.splitlines()[1]
        shown = shell(PAGE.says("`%s` prints all that is recorded"), RUN=run["id"]).stdout

    assert (run["status"], [wait["nodeId"] for wait in run["waits"]]) == (status, [node])
    assert (tmp_path / PAGE.says("keeps its state in `%s`")).is_dir()
    assert listed.startswith(run["id"])
    assert (tmp_path / re.search(r"# writes (\S+)", APPROVE)[1]).is_file()
    assert json.loads(shown)["output"]["approved"]
