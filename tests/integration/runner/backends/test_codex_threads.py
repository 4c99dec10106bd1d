import asyncio
import json

from tests.integration.runner.backends.rig import (
    STUBBORN,
    UNCONFINED,
    eventually,
    program_of,
    stubborn_turn,
    working_in,
)
from tests.support.model import run, say


def threads(host):
    return [(event["status"], event["threadId"]) for event in host.of("backend_status") if "threadId" in event]


def last_input(model):
    return json.dumps(model.requests[-1]["input"])


async def test_an_interrupt_leaves_no_process_and_the_thread_goes_on(rig, model):
    for policy in ({}, UNCONFINED):
        model.script(run(STUBBORN), say("back"))
        backend, host = await rig.start(model.profile(), **policy)
        turn = await stubborn_turn(backend, "first task")
        await eventually(lambda host=host: host.calls)

        await backend.interrupt()
        await backend.interrupt()

        assert (await turn).status == "interrupted"
        assert working_in(backend.setup.workspace) == []
        assert host.calls == [("command", "started"), ("command", "failed")]
        assert (await backend.turn("second task")).status == "completed"
        assert "first task" in last_input(model)
        assert len({thread for _, thread in threads(host)}) == 1


async def test_an_interrupt_at_once_keeps_the_text(rig, model):
    backend, _ = await rig.start(model.profile())

    turn = asyncio.create_task(backend.turn("first task"))
    await backend.interrupt()

    assert (await turn).status == "interrupted"
    assert await backend.save()
    assert (await backend.turn("second task")).status == "completed"
    assert "first task" in last_input(model)


async def test_a_crash_fails_the_turn_and_the_next_one_starts_codex_again(rig, model):
    model.script(run(STUBBORN))
    backend, _ = await rig.start(model.profile(), **UNCONFINED)
    turn = await stubborn_turn(backend, "first task")

    program_of(backend).kill()

    assert (await turn).failure_kind == "backend-crashed"
    assert working_in(backend.setup.workspace) == []
    assert (await backend.turn("second task")).status == "completed"
    assert "first task" in last_input(model)


async def test_a_thread_saved_during_a_turn_goes_on_in_other_folders(rig, model):
    model.script(say("noted"), run(STUBBORN), run("pwd; touch here"))
    first, first_host = await rig.start(model.profile())
    await first.turn("remember the walrus")
    turn = await stubborn_turn(first, "and the carpenter")
    assert await first.save()
    await first.close()
    assert (await turn).status == "interrupted"

    second, host = await rig.start(model.profile(), after=first)
    await second.turn("what was it?")
    assert await second.save()
    third, _ = await rig.start(model.profile(), after=second)
    await third.turn("once more")

    assert threads(host) == [("resumed", threads(first_host)[0][1])]
    assert (host.output, host.messages) == (f"{second.setup.workspace}\n", ["done"])
    assert (second.setup.workspace / "here").exists()
    assert all(text in last_input(model) for text in ("walrus", "noted", "carpenter", "what was it?"))


async def test_half_a_line_is_not_saved(rig, model):
    backend, _ = await rig.start(model.profile())
    await backend.turn("hello")
    await backend.close()
    (rollout,) = backend.setup.scratch.rglob("rollout-*.jsonl")
    whole = rollout.read_bytes()
    rollout.write_bytes(whole + b'{"timestamp": "20')

    assert await backend.save()
    assert [file.read_bytes() for file in backend.setup.state.iterdir()] == [whole]


async def test_a_thread_with_no_turn_starts_afresh(rig, model):
    first, _ = await rig.start(model.profile())
    assert not await first.save()

    second, host = await rig.start(model.profile(), after=first)

    assert (await second.turn("hello")).status == "completed"
    assert [status for status, _ in threads(host)] == ["started"]
