import asyncio
import json
import sys
import tracemalloc

import pytest

from runner.backends.base import CannotStart, Refused, TurnResult
from runner.backends.codex.rpc import Rpc
from tests.integration.runner.backends.rig import eventually
from tests.support.model import Model, edit, fail, run, say


async def test_a_turn_reports_commands_edits_and_messages(rig, model):
    model.script(run("echo quick"), run("exit 3"), edit("notes/a.txt", "one\n"), say("all set"))
    backend, host = await rig.start(model.profile())

    assert await backend.turn("do it") == TurnResult("completed")

    assert "do it" in json.dumps(model.requests[0]["input"])
    assert [(call["tool"], call["status"], call.get("exitCode")) for call in host.of("tool_call")] == [
        ("command", "started", None),
        ("command", "completed", 0),
        ("command", "started", None),
        ("command", "failed", 3),
        ("file_change", "started", None),
        ("file_change", "completed", None),
    ]
    assert host.of("tool_call")[-1]["paths"] == ["notes/a.txt"]
    assert (backend.setup.workspace / "notes/a.txt").read_text() == "one\n"
    assert (host.output, host.messages) == ("quick\n", ["all set"])


async def test_a_message_of_megabytes_arrives_whole(rig, model):
    model.script(say("long " * 400_000))
    backend, host = await rig.start(model.profile())

    await backend.turn("go on")

    assert host.messages == ["long " * 400_000]


async def test_a_slow_command_is_streamed_with_nothing_lost_or_repeated(rig, model):
    model.script(run("i=0; until [ -e stop ]; do echo $i; i=$((i+1)); sleep 0.02; done; echo $i"))
    backend, host = await rig.start(model.profile())

    turn = asyncio.create_task(backend.turn("count"))
    await eventually(lambda: host.output)
    (backend.setup.workspace / "stop").touch()
    await turn

    pieces = sorted(host.of("command_output"), key=lambda piece: not piece.get("earlier"))
    numbers = [int(line) for line in "".join(piece["text"] for piece in pieces).split()]
    assert numbers == list(range(numbers[-1] + 1))


async def test_a_flood_of_output_is_not_kept(rig, model):
    model.script(run("yes 0123456789 | head -c 100000000", yield_time_ms=30_000))
    backend, host = await rig.start(model.profile())
    sizes = []
    host.emit = lambda type, **fields: sizes.append(len(fields.get("text", "")))

    tracemalloc.start()
    try:
        result = await backend.turn("flood")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()

    assert result.status == "completed"
    assert sum(sizes) > 1_000_000
    assert peak < 20_000_000


async def test_a_steer_returns_once_it_is_in_the_turn(rig, model):
    model.script(model.busy_until_told("and in French"))
    backend, _ = await rig.start(model.profile())

    turn = asyncio.create_task(backend.turn("begin"))
    await asyncio.create_task(backend.steer("and in French"))

    assert (await turn).status == "completed"
    assert json.dumps(model.requests[-1]["input"]).count("and in French") == 1
    with pytest.raises(Refused, match="No turn is running"):
        await backend.steer("too late")


async def test_a_steer_that_an_interrupt_overtakes_is_refused(rig, model, monkeypatch):
    answered, request = [], Rpc.request

    async def noted(rpc, method, params):
        result = await request(rpc, method, params)
        answered.append(method)
        return result

    monkeypatch.setattr(Rpc, "request", noted)
    model.script(run("touch wanted"))
    backend, host = await rig.start(model.profile(), approval="untrusted")
    turn = asyncio.create_task(backend.turn("begin"))
    await eventually(lambda: host.questions)

    steer = asyncio.create_task(backend.steer("never heard"))
    await eventually(lambda: "turn/steer" in answered)
    await backend.interrupt()

    with pytest.raises(Refused, match="turn ended"):
        await steer
    assert (await turn).status == "interrupted"
    assert host.withdrawn == 1


async def test_failures_of_the_provider_are_told_apart(rig, model):
    expected = {
        400: "task-failed",
        401: "provider-auth",
        403: "provider-auth",
        429: "provider-rate-limited",
        500: "provider-unavailable",
        503: "provider-unavailable",
    }
    model.script(*map(fail, expected))
    backend, host = await rig.start(model.profile())

    results = [await backend.turn("try") for _ in expected]

    assert [(each.status, each.failure_kind) for each in results] == [("failed", kind) for kind in expected.values()]
    assert [error["failureKind"] for error in host.of("error")] == list(expected.values())
    assert "answers 401" in results[1].error


async def test_an_unreachable_model_is_not_retried_for_ever(rig):
    gone = Model()
    profile = gone.profile()
    profile["config"]["features"]["unbounded_connection_retries"] = True
    backend, _ = await rig.start(profile)
    gone.close()

    assert (await backend.turn("hello")).failure_kind == "provider-unavailable"


async def test_without_the_extra_the_error_names_it(rig, monkeypatch):
    monkeypatch.setitem(sys.modules, "codex_cli_bin", None)

    with pytest.raises(CannotStart, match=r"stockpot\[codex\]"):
        await rig.start({"adapter": "codex"})


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"command": ["/no/such/codex"]}, "/no/such/codex.*No such file"),
        ({"command": ["sh", "-c", "echo out of order >&2; exit 7"]}, "code 7. out of order"),
        ({"command": ["sh", "-c", "echo '{garbled'; sleep 600"]}, "could not be handled"),
        ({"config": {"model": None}}, "TOML"),
    ],
)
async def test_a_codex_that_does_not_come_up_says_why(rig, model, change, said):
    with pytest.raises(CannotStart, match=said):
        await rig.start(model.profile() | change)
