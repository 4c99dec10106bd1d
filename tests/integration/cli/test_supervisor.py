"""`worker --processes`, with real processes."""

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from cli.ports import listen
from stockpot.apart.parent import die_with_parent
from tests.support.api import keyless
from tests.support.deployment import STOCKPOT, Deployment, free_port
from tests.support.recipes import ROOT
from tests.support.waiting import eventually, stretched

PARTS = """
import asyncio
import os
from pathlib import Path

from stockpot import component

assert not Path("broken").exists(), "the parts are broken"


@component
async def holds():
    Path(f"{os.getpid()}.held").touch()
    while not Path("go").exists():
        await asyncio.sleep(0.05)
    Path(f"{os.getpid()}.done").touch()
"""


@pytest.fixture
def bare(tmp_path):
    """A deployment of which nothing is started."""
    (tmp_path / "parts.py").write_text(PARTS)
    (tmp_path / "workflows.py").write_text("raise SystemExit('This file must not hide the package.')")
    stack = Deployment(tmp_path, forks=True)
    yield stack
    stack.__exit__()


@pytest.fixture
def supervisor(bare):
    started = []

    def start(*arguments, program=(STOCKPOT, "worker"), **variables):
        log = bare.folder / "supervisor.log"
        command = [*program, "--components", "parts.py", "--processes", "2", *map(str, arguments)]
        with log.open("w") as output:
            place = {"env": bare.environment | variables, "cwd": bare.folder, "stdout": output, "stderr": output}
            process = subprocess.Popen(command, **place, start_new_session=True, preexec_fn=die_with_parent)
        process.said, process.status = log.read_text, lambda: process.wait(stretched(60))
        started.append(process)
        return process

    yield start
    for process in started:
        process.kill()
        process.wait()


def two_ports():
    while (first := free_port()) + 1 != free_port():
        pass
    return first


def pids(process, name=r"worker-\d"):
    return [int(pid) for pid in re.findall(rf"Started {name} \(pid (\d+)\)", process.said())]


def has_said(process, text, times=1):
    assert process.poll() is None, process.said()
    return process.said().count(text) >= times


def is_gone(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True


def test_workers_share_the_calls_are_replaced_and_finish_their_calls_after_ctrl_c(bare, supervisor):
    folder, port = bare.folder, two_ports()
    bare.start_temporal()
    settings = {"STOCKPOT_LOG_FORMAT": "json", "STOCKPOT_CAPACITY": "1", "STOCKPOT_SHUTDOWN_GRACE": "10m"}
    assert not bare.data.exists()
    process = supervisor("--metrics-port", port, "--queue", "side", **settings)
    eventually(lambda: has_said(process, "Working on the queue `side`", 2))
    first, second = pids(process)
    assert "temporalio" not in "".join(each.path for each in psutil.Process(process.pid).memory_maps())

    (folder / "broken").touch()
    os.kill(second, signal.SIGKILL)
    bare.start_worker(wait=False)
    bare.start_gateway(bare.port)
    eventually(lambda: has_said(process, "worker-2 could not start. Trying again in 1 s. parts.py cannot be loaded"))
    (folder / "broken").unlink()
    eventually(lambda: has_said(process, "Working on", 3))
    replacement = pids(process, "worker-2")[-1]
    for pid, own in ((first, port), (replacement, port + 1)):
        assert [each.laddr.port for each in psutil.Process(pid).net_connections() if each.status == "LISTEN"] == [own]
        assert "stockpot_open_activities" in keyless.get(f"http://127.0.0.1:{own}/metrics").text

    id = bare.api.start("nodes: {one: {use: holds}, other: {use: holds}}")
    eventually(lambda: {int(file.stem) for file in folder.glob("*.held")} == {first, replacement})
    os.killpg(process.pid, signal.SIGINT)
    eventually(lambda: has_said(process, "Calls in progress have 600 s", 2))
    (folder / "go").touch()

    assert process.status() == 0
    assert {int(file.stem) for file in folder.glob("*.done")} == {first, replacement}
    assert bare.api.ended(id)["status"] == "completed"
    lines = [json.loads(line) for line in process.said().splitlines()]
    assert {line["process"] for line in lines} == {"supervisor", "worker-1", "worker-2"}
    assert f"worker-2 (pid {second}) was ended by signal 9. Replacing it in 0.5 s" in process.said()


def test_workers_end_with_a_supervisor_that_is_killed(supervisor):
    process = supervisor(program=(sys.executable, ROOT / "worker.py"))
    eventually(lambda: has_said(process, "Waiting for Temporal", 2))
    assert {line.split()[0] for line in process.said().splitlines()} == {"[supervisor]", "[worker-1]", "[worker-2]"}

    process.kill()

    eventually(lambda: [is_gone(pid) for pid in pids(process)] == [True, True])


def test_sigterm_stops_workers_that_are_still_starting(supervisor):
    process = supervisor()
    eventually(lambda: has_said(process, "Started worker-2"))

    process.terminate()

    assert process.status() == 0
    assert all(map(is_gone, pids(process)))
    assert "Traceback" not in process.said()


@pytest.mark.parametrize(
    ("parts", "status", "message"),
    [
        ("import no_such_thing", 2, "parts.py cannot be loaded: ModuleNotFoundError"),
        ("import os; os._exit(7)", 1, "exited with status 7 while it loaded its components."),
    ],
)
def test_components_that_cannot_be_loaded_end_it_with_one_message(bare, supervisor, parts, status, message):
    (bare.folder / "parts.py").write_text(parts)
    process = supervisor()

    assert process.status() == status
    assert process.said().count(message) == 1
    assert len(pids(process)) == 2


def test_one_metrics_port_in_use_ends_every_worker(bare, supervisor):
    bare.start_temporal()
    port = two_ports()
    with listen(port + 1, ""):
        process = supervisor("--metrics-port", port)

        assert process.status() == 2
    assert process.said().count(f"Port {port + 1} on 127.0.0.1 cannot be used") == 1
    assert [is_gone(pid) for pid in pids(process)] == [True, True]


def test_it_ends_when_no_worker_is_left_and_none_can_start(bare, supervisor):
    process = supervisor()
    eventually(lambda: has_said(process, "Waiting for Temporal", 2))

    (bare.folder / "broken").touch()
    for pid in pids(process):
        os.kill(pid, signal.SIGKILL)

    assert process.status() == 2
    assert "the parts are broken" in process.said().splitlines()[-1]


@pytest.mark.parametrize(
    ("arguments", "variables", "message"),
    [
        ([0], {}, "--processes is 0, but must be 1 or more."),
        ([-3], {}, "--processes is -3, but must be 1 or more."),
        ([3, "--metrics-port", 65_534], {}, "3 workers need the metrics ports 65534 to 65536"),
        ([2], {"STOCKPOT_CAPACITY": "lots"}, "STOCKPOT_CAPACITY is `lots`"),
    ],
)
def test_a_bad_value_starts_no_worker(bare, arguments, variables, message):
    done = bare.cli("worker", "--processes", *arguments, **variables)

    assert done.returncode == 2
    assert done.stderr.startswith(message)
