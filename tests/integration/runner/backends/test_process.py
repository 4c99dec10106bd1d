import asyncio
import sys

import pytest

from runner.backends.base import CannotStart, Refused, TurnResult
from runner.backends.process import ANSWER_LIMIT
from tests.integration.runner.backends.rig import STUBBORN, UNCONFINED, eventually, stubborn_turn, working_in
from tests.support.recipes import ROOT

SHELL = {"adapter": "process", "command": ["sh"]}
RUNNER = """
import asyncio, pathlib, sys
from tests.integration.runner.backends.rig import STUBBORN, UNCONFINED, Rig

backend = Rig(pathlib.Path(sys.argv[1])).build({"adapter": "process", "command": ["sh"]}, **UNCONFINED)
asyncio.run(backend.turn(STUBBORN))
"""


async def test_standard_output_is_the_answer_and_both_streams_are_output(rig):
    backend, host = await rig.start(SHELL, **UNCONFINED)

    assert await backend.turn("pwd; echo aside >&2") == TurnResult("completed")

    assert host.messages == [str(backend.setup.workspace)]
    assert set(host.output.split()) == {str(backend.setup.workspace), "aside"}
    assert host.calls == [("command", "started"), ("command", "completed")]
    with pytest.raises(Refused):
        await backend.steer("no")


async def test_an_exit_code_fails_the_turn_even_if_the_text_is_not_read(rig):
    backend, host = await rig.start({"adapter": "process", "command": ["sh", "-c", "exit 4"]}, **UNCONFINED)

    assert await backend.turn("x" * 1_000_000) == TurnResult("failed", "`sh` exited with code 4.", "task-failed")
    assert host.of("tool_call")[-1]["exitCode"] == 4


async def test_a_character_split_between_writes_stays_whole(rig):
    backend, host = await rig.start(SHELL, **UNCONFINED)

    turn = asyncio.create_task(
        backend.turn(r"printf 'caf\303'; until [ -e go ]; do sleep 0.01; done; printf '\251\377'")
    )
    await eventually(lambda: host.output)
    (backend.setup.workspace / "go").touch()
    await turn

    assert host.output == "café\ufffd"


async def test_the_answer_is_the_end_of_a_long_output_without_half_a_secret(rig):
    backend, host = await rig.start(SHELL, secrets={"KEY": "hunter2-hunter3"}, **UNCONFINED)
    rest = ANSWER_LIMIT - len("hunter3")

    await backend.turn(f"yes | head -c 1000000; printf $KEY; yes | tr -d '\\n' | head -c {rest}")

    assert host.messages == ["y" * rest]
    assert len(host.output) == 1_000_000 + len("hunter2-hunter3") + rest


async def test_the_environment_has_the_profile_and_the_secrets_but_not_the_runners_own(rig, monkeypatch):
    monkeypatch.setenv("STOCKPOT_RUNNER_TOKEN", "private")
    backend, host = await rig.start(SHELL | {"env": {"MODE": "fast"}}, secrets={"KEY": "k"}, **UNCONFINED)

    await backend.turn('echo "$MODE,$KEY,$STOCKPOT_RUNNER_TOKEN,$HOME"')

    assert host.messages == [f"fast,k,,{backend.setup.scratch}/home"]


async def test_a_missing_program_cannot_start(rig):
    with pytest.raises(CannotStart, match="no-such-program"):
        await rig.start({"adapter": "process", "command": ["no-such-program"]}, **UNCONFINED)


async def test_an_interrupt_ends_only_this_backends_processes(rig):
    (backend, host), (other, _) = [await rig.start(SHELL, **UNCONFINED) for _ in range(2)]
    turn, other_turn = [await stubborn_turn(each, STUBBORN) for each in (backend, other)]

    await backend.interrupt()

    assert (await turn).status == "interrupted"
    assert working_in(backend.setup.workspace) == []
    assert host.calls == [("command", "started"), ("command", "failed")]
    assert (await backend.turn("true")).status == "completed"
    assert not other_turn.done()
    await other.close()
    assert working_in(other.setup.workspace) == []
    assert (await other_turn).status == "interrupted"


async def test_an_interrupt_at_once_is_not_missed(rig):
    backend, _ = await rig.start(SHELL, **UNCONFINED)

    turn = asyncio.create_task(backend.turn("sleep 600"))
    await backend.interrupt()

    assert (await turn).status == "interrupted"
    assert working_in(backend.setup.workspace) == []


async def test_what_a_finished_command_left_in_the_background_is_ended(rig):
    backend, _ = await rig.start(SHELL, **UNCONFINED)

    assert (await backend.turn("setsid sleep 600 &")).status == "completed"
    assert working_in(backend.setup.workspace) == []


async def test_nothing_outlives_a_runner_that_is_killed(tmp_path):
    runner = await asyncio.create_subprocess_exec(sys.executable, "-c", RUNNER, tmp_path, cwd=ROOT)
    try:
        await eventually(lambda: list(tmp_path.rglob("ready")))
        assert working_in(tmp_path)
    finally:
        runner.kill()
        await runner.wait()

    await eventually(lambda: not working_in(tmp_path))
