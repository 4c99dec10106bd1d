import asyncio

import psutil
import pytest

from stockpot.apart.pool import Crashed, Job, OutOfMemory, Pool, TooSlow
from stockpot.errors import ComponentError
from tests.support.recipes import ROOT


@pytest.fixture(autouse=True)
def _jobs_can_be_imported(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("STOCKPOT_MASTER_KEY", "not for children")


def job(name, seconds=600, **arguments):
    return Job(f"tests.support.jobs:{name}", arguments, seconds, 2**27)


async def canceled_once_it_has_logged(pool, job):
    loop, lines = asyncio.get_running_loop(), asyncio.Queue()
    running = asyncio.create_task(pool.run(job, lambda line, _: loop.call_soon_threadsafe(lines.put_nowait, line)))
    line = await lines.get()
    running.cancel()
    with pytest.raises(asyncio.CancelledError):
        await running
    return line


async def test_a_process_is_used_again_even_after_an_error_and_has_none_of_the_settings():
    pool, log = Pool("test", 2), []
    first = await pool.run(job("echo", value=2**70), lambda *line: log.append(line))
    with pytest.raises(ComponentError, match="No leeks") as refused:
        await pool.run(job("refuse"))

    assert (first["value"], log) == (2**70, [("working", "warning")])
    assert (refused.value.code, refused.value.retry, refused.value.details) == ("no_leeks", True, {"left": 0})
    assert pool.call(job("echo", value=1))["pid"] == first["pid"]
    assert "STOCKPOT_MASTER_KEY" not in first["environment"]


@pytest.mark.parametrize(
    ("name", "seconds", "error"), [("spin", 0.1, TooSlow), ("hoard", 600, OutOfMemory), ("crash", 600, Crashed)]
)
async def test_a_job_that_takes_its_process_down_costs_only_itself(name, seconds, error):
    pool = Pool("test", 1)
    with pytest.raises(error):
        await pool.run(job(name, seconds))

    assert (await pool.run(job("echo", value=1)))["value"] == 1


async def test_canceling_ends_the_process():
    assert not psutil.pid_exists(int(await canceled_once_it_has_logged(Pool("test", 1), job("spin"))))


async def test_with_a_grace_a_canceled_job_can_clean_up(tmp_path):
    await canceled_once_it_has_logged(Pool("test", 1, grace=600), job("tidy", mark=str(tmp_path / "mark")))

    assert (tmp_path / "mark").exists()
