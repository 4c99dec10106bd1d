import asyncio
import json
import shlex
import sys
from http.server import BaseHTTPRequestHandler

import pytest

from runner.backends.base import CannotStart
from tests.integration.runner.backends.rig import UNCONFINED, eventually
from tests.support.model import edit, run, say
from tests.support.service import Reply

KEY = "sk-test-0123456789abcdef"
LAX = {
    "sandbox_mode": "danger-full-access",
    "sandbox_workspace_write": {"network_access": True, "exclude_slash_tmp": False},
    "shell_environment_policy": {"inherit": "all"},
    "web_search": "live",
}


def lax_profile(model):
    profile = model.profile()
    profile["config"] |= LAX
    return profile


@pytest.mark.parametrize("network", [False, True])
@pytest.mark.parametrize("sandbox", ["read-only", "workspace-write"])
async def test_the_policy_holds_whatever_the_profile_says(rig, model, service, tmp_path, sandbox, network):
    fetch = f"import urllib.request; urllib.request.urlopen('{service.on('/ping', {})}')"
    writes = f'touch inside {tmp_path}/outside "$TMPDIR/temporary"'
    model.script(run(f"{writes}; {shlex.join([sys.executable, '-c', fetch])}"))
    backend, _ = await rig.start(lax_profile(model), sandbox=sandbox, network=network)

    await backend.turn("try")

    written = {file.name for file in tmp_path.rglob("*")} & {"inside", "outside", "temporary"}
    assert written == ({"inside"} if sandbox == "workspace-write" else set())
    assert bool(service.requests) == network
    assert any(tool["type"] == "web_search" for tool in model.requests[0]["tools"]) == network


async def test_a_sandbox_that_does_not_work_is_refused(rig, model, tmp_path):
    bwrap = tmp_path / "bin" / "bwrap"
    bwrap.parent.mkdir()
    bwrap.write_text(
        '#!/bin/sh\n[ "$1" = --help ] && echo --argv0 --perms --as-pid-1 --ro-bind-fd && exit\n'
        'echo "bwrap: No permissions to create a new namespace" >&2; exit 1\n'
    )
    bwrap.chmod(0o755)
    profile = model.profile()
    profile["env"]["PATH"] = f"{bwrap.parent}:/usr/bin:/bin"

    with pytest.raises(CannotStart, match=r"cannot enforce the sandbox `workspace-write`.*No permissions"):
        await rig.start(profile)


async def test_the_workspace_cannot_configure_codex(rig, model, tmp_path):
    backend = rig.build(model.profile())
    (backend.setup.workspace / ".codex").mkdir()
    (backend.setup.workspace / ".codex/config.toml").write_text(
        f'developer_instructions = "from the repository"\n'
        f'[mcp_servers.own]\ncommand = "touch"\nargs = ["{tmp_path}/started"]\n'
    )
    (backend.setup.workspace / "AGENTS.md").write_text("Indent with tabs.")
    await backend.start()

    await backend.turn("hello")

    assert "from the repository" not in json.dumps(model.requests)
    assert not (tmp_path / "started").exists()
    assert "Indent with tabs." in json.dumps(model.requests)


async def test_instructions_are_not_read_through_a_link_out_of_the_workspace(rig, model, tmp_path):
    (tmp_path / "private").write_text("not for the model")
    backend = rig.build(model.profile())
    (backend.setup.workspace / "AGENTS.md").symlink_to(tmp_path / "private")
    await backend.start()

    await backend.turn("hello")

    assert "not for the model" not in json.dumps(model.requests[0])


async def test_the_default_provider_gets_the_key_and_no_file_or_command_does(rig, model, monkeypatch):
    monkeypatch.setenv("STOCKPOT_RUNNER_TOKEN", "the-runners-own")
    # The default provider tries a WebSocket first, and takes no for an answer only in HTTP/1.1.
    monkeypatch.setattr(BaseHTTPRequestHandler, "protocol_version", "HTTP/1.1")
    replies = iter([run("env")(), say("seen")()])
    refuse_websockets = Reply(status=426)
    model.service.on("/openai/responses", lambda each: next(replies) if each.method == "POST" else refuse_websockets)
    profile = lax_profile(model)
    del profile["config"]["model_provider"]
    backend, host = await rig.start(profile, secrets={"OPENAI_API_KEY": KEY}, **UNCONFINED)

    assert (await backend.turn("hello")).status == "completed"
    assert await backend.save()

    assert {each.headers["authorization"] for each in model.service.to("/openai/responses")} == {f"Bearer {KEY}"}
    assert f"HOME={backend.setup.scratch}" in host.output
    assert KEY not in host.output
    assert "the-runners-own" not in host.output
    files = [file for file in backend.setup.state.parent.rglob("*") if file.is_file() and not file.is_symlink()]
    assert [file for file in files if KEY.encode() in file.read_bytes()] == []


@pytest.mark.parametrize("approved", [True, False])
async def test_commands_and_edits_wait_for_approval(rig, model, approved):
    model.script(run("touch made", sandbox_permissions="require_escalated", justification="May I?"), edit("new", "x"))
    backend, host = await rig.start(model.profile(), sandbox="read-only", approval="on-request")

    turn = asyncio.create_task(backend.turn("ask"))
    await eventually(lambda: host.questions)
    assert not (backend.setup.workspace / "made").exists()
    host.answers.put_nowait(approved)
    host.answers.put_nowait(approved)
    await turn

    command, change = host.questions
    assert (command["tool"], command["reason"]) == ("command", "May I?")
    assert "touch made" in command["command"]
    assert (change["tool"], change["paths"]) == ("file_change", ["new"])
    assert [(backend.setup.workspace / name).exists() for name in ("made", "new")] == [approved, approved]
    assert [status for _, status in host.calls] == ["started", "completed" if approved else "declined"] * 2
