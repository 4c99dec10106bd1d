import asyncio
import sys

import pytest

from runner.backends.base import CannotStart, Refused, TurnResult
from tests.integration.runner.backends.rig import (
    STUBBORN,
    UNCONFINED,
    eventually,
    program_of,
    stubborn_turn,
    working_in,
)
from tests.support import acp_agent


def agent(*flags, **more):
    return {"adapter": "acp", "command": [sys.executable, acp_agent.__file__, *flags], **more}


async def test_chunks_are_joined_and_cumulative_output_is_given_once(rig):
    backend, host = await rig.start(agent(), **UNCONFINED)

    for text in ("hello", "ask echo a; echo a; echo b", "edit notes.txt"):
        assert await backend.turn(text) == TurnResult("completed")

    assert host.messages == ["you said: hello", "on it", "done"]
    assert [event["text"] for event in host.of("command_output")] == ["a\n", "a\n", "b\n"]
    assert host.calls == [(tool, status) for tool in ("command", "file_change") for status in ("started", "completed")]
    assert host.of("tool_call")[-1]["paths"] == ["notes.txt"]
    assert host.questions == []
    await backend.turn("long " * 200_000)
    assert host.messages[-1] == "you said: " + "long " * 200_000
    with pytest.raises(Refused, match="steer: true"):
        await backend.steer("no")


async def test_permission_is_the_hosts_to_give_until_the_turn_is_interrupted(rig):
    backend, host = await rig.start(agent(), approval="on-request", **UNCONFINED)
    host.answers.put_nowait(True)
    host.answers.put_nowait(False)

    await backend.turn("ask touch yes")
    await backend.turn("ask touch no")
    turn = asyncio.create_task(backend.turn("ask touch late"))
    await eventually(lambda: len(host.questions) == 3)
    await backend.interrupt()

    assert (await turn).status == "interrupted"
    assert [question["command"] for question in host.questions] == ["touch yes", "touch no", "touch late"]
    assert [file.name for file in backend.setup.workspace.iterdir()] == ["yes"]
    assert [status for _, status in host.calls][:4] == ["started", "completed", "started", "declined"]
    assert host.withdrawn == 1


async def test_an_interrupt_leaves_no_process_and_the_session_goes_on(rig):
    backend, host = await rig.start(agent(), **UNCONFINED)
    turn = await stubborn_turn(backend, f"run {STUBBORN}")

    await backend.interrupt()

    assert (await turn).status == "interrupted"
    assert working_in(backend.setup.workspace) == []
    await backend.turn("history")
    assert host.messages == ["on it", f"run {STUBBORN}, history"]


async def test_the_next_runner_loads_the_session_and_does_not_repeat_it(rig):
    first, _ = await rig.start(agent(), **UNCONFINED)
    assert not await first.save()
    await first.turn("one")
    assert await first.save()
    program_of(first).kill()

    second, host = await rig.start(agent(), after=first, **UNCONFINED)
    await second.turn("history")

    assert host.messages == ["one, history"]
    assert host.of("backend_status")[0]["status"] == "resumed"


async def test_losing_the_session_of_an_agent_that_cannot_load_one_is_reported(rig):
    first, _ = await rig.start(agent("--forgetful"), **UNCONFINED)
    await first.turn("one")
    assert not await first.save()

    _, host = await rig.start(agent("--forgetful"), after=first, **UNCONFINED)

    assert "starts afresh" in host.of("error")[0]["message"]


async def test_a_steer_joins_the_turn(rig):
    backend, host = await rig.start(agent(steer=True), **UNCONFINED)

    turn = asyncio.create_task(backend.turn("wait"))
    await backend.steer("left")

    assert (await turn).status == "completed"
    assert host.messages == ["steered: left"]


async def test_a_steer_that_the_agent_rejects_leaves_the_turn_running(rig):
    backend, _ = await rig.start(agent("--busy", steer=True), **UNCONFINED)
    await backend.turn("hello")
    turn = asyncio.create_task(backend.turn("wait"))

    with pytest.raises(Refused, match="one prompt at a time"):
        await backend.steer("left")

    assert not turn.done()
    await backend.close()
    assert (await turn).status == "interrupted"


async def test_failures_are_told_apart_and_a_crashed_agent_is_started_again(rig):
    backend, host = await rig.start(agent(), **UNCONFINED)

    results = [await backend.turn(text) for text in ("stop refusal", "unauthorized", "crash", "history")]

    assert [result.failure_kind for result in results] == ["task-failed", "provider-auth", "backend-crashed", None]
    assert "code 9. the agent fell over" in results[2].error
    assert host.messages == ["stop refusal, unauthorized, crash, history"]


async def test_a_program_that_is_no_agent_cannot_start(rig):
    with pytest.raises(CannotStart, match=r"code 2\. unknown flag"):
        await rig.start({"adapter": "acp", "command": ["sh", "-c", "echo unknown flag >&2; exit 2"]}, **UNCONFINED)
