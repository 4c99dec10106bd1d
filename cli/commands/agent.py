"""`stockpot agent`: handing a task to a coding agent, following it and steering it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from cli import terminal
from cli.options import AsJson, RunId
from cli.remote import client_of, remote_group, send
from stockpot.errors import BadValue
from stockpot.values import Json, dumps

if TYPE_CHECKING:
    from stockpot.client import Client

app = remote_group("Hand a task to a coding agent, follow it and steer it.")

Final = Annotated[bool, typer.Option("--final", help="End the run with this turn's result.")]
Detach = Annotated[bool, typer.Option("--detach", help="Do not follow the turn.")]


@app.command()
def start(
    context: typer.Context,
    text: Annotated[str, typer.Argument(help="The first turn.")],
    backend: str = "codex",
    git: Annotated[str | None, typer.Option(help="A repository to work in a clone of.", metavar="URL")] = None,
    ref: Annotated[str | None, typer.Option(help="Its branch, tag or commit.")] = None,
    path: Annotated[Path | None, typer.Option(help="A folder to work in directly.")] = None,
    sandbox: Literal["read-only", "workspace-write", "danger-full-access"] = "workspace-write",
    approval: Literal["never", "on-request", "untrusted"] = "never",
    network: Annotated[bool, typer.Option("--network", help="Let its commands use the network.")] = False,
    secrets: Annotated[list[str] | None, typer.Option("--secret", help="A stored secret for the backend.")] = None,
    timeout: Annotated[str, typer.Option(help="For each turn.")] = "30m",
    provider: str = "auto",
    project: str = "default",
    manual: Annotated[bool, typer.Option("--manual", help="Wait for `stockpot runner start`.")] = False,
    final: Final = False,
    detach: Detach = False,
    as_json: AsJson = False,
) -> None:
    """Create an agent run, and give it its first turn."""
    from stockpot import api
    from stockpot.values.durations import parse_duration

    if git and path:
        raise BadValue("Choose one of --git and --path.")
    client = client_of(context)
    workspace = {
        "kind": "git" if git else "path" if path else "empty",
        "url": git,
        "ref": ref,
        "path": path and str(path.absolute()),
    }
    policy = {"sandbox": sandbox, "approval": approval, "network": network, "secretScope": secrets or []}
    spec = {
        "tenantId": client.fetch(api.Identity, "GET", ("whoami",)).tenant_id,
        "projectId": project,
        "providerId": provider,
        "backendProfile": backend,
        "workspaceRef": workspace,
        "executionPolicy": {**policy, "timeoutMs": round(parse_duration(timeout) * 1000)},
        "traceSink": None,
        "dispatch": "manual" if manual else "auto",
    }
    run = client.fetch(api.Run, "POST", ("runs",), content=dumps(spec))
    (terminal.say if detach or manual else terminal.tell)(run.id if detach or manual else f"Run {run.id}")
    _take_turn(client, run.id, "turn", {"text": text, "final": final}, detach or manual, as_json)


def _take_turn(client: "Client", id: str, type: str, payload: Json, detach: bool, as_json: bool) -> None:
    from cli import conversation

    before = client.run(id).last_seq
    command = client.command(id, type, payload)
    if command.error:
        raise BadValue(command.error)
    if not detach:
        raise typer.Exit(conversation.follow(client, id, before, until=command.id, as_json=as_json))


@app.command()
def turn(
    context: typer.Context, id: RunId, text: str, final: Final = False, detach: Detach = False, as_json: AsJson = False
) -> None:
    """Start another turn in the same thread, or queue it."""
    _take_turn(client_of(context), id, "turn", {"text": text, "final": final}, detach, as_json)


@app.command()
def resume(
    context: typer.Context,
    id: RunId,
    text: Annotated[str | None, typer.Argument()] = None,
    detach: Detach = False,
    as_json: AsJson = False,
) -> None:
    """Have the agent go on from where it stopped."""
    _take_turn(client_of(context), id, "resume", {"text": text}, detach, as_json)


@app.command()
def follow(context: typer.Context, id: RunId, as_json: AsJson = False) -> None:
    """Show the whole conversation, and go on showing it until the run ends."""
    from cli import conversation

    raise typer.Exit(conversation.follow(client_of(context), id, 0, until=None, as_json=as_json))


@app.command()
def steer(context: typer.Context, id: RunId, text: str) -> None:
    """Add to the running turn."""
    send(context, id, "steer", {"text": text})


@app.command()
def interrupt(context: typer.Context, id: RunId) -> None:
    """Stop the running turn. The run stays open."""
    send(context, id, "interrupt")


@app.command()
def approve(
    context: typer.Context, id: RunId, request_id: str, reject: Annotated[bool, typer.Option("--reject")] = False
) -> None:
    """Answer what the agent has asked."""
    send(context, id, "approve", {"requestId": request_id, "approved": not reject})


@app.command()
def cancel(context: typer.Context, id: RunId) -> None:
    """Stop a run at once."""
    send(context, id, "cancel")


@app.command()
def close(context: typer.Context, id: RunId) -> None:
    """End the run as completed, after the turns that it has."""
    send(context, id, "close")


@app.command()
def backends(context: typer.Context) -> None:
    """List the backends."""
    from stockpot import api

    found = client_of(context).fetch(api.Backends, "GET", ("backends",)).backends
    rows = (
        (each.name, f"{each.in_use} of {each.capacity}", each.health, ", ".join(each.capabilities)) for each in found
    )
    terminal.print_table(("name", "in use", "health", "capabilities"), rows)
