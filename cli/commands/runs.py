"""`stockpot runs`: looking at runs and steering them."""

from pathlib import Path
from typing import Annotated

import typer

from cli import files, terminal, waits
from cli.commands.run import see_through
from cli.options import AsJson, RunId
from cli.remote import client_of, remote_group, send
from cli.run_input import InputFlags, with_files
from stockpot.errors import BadValue
from stockpot.values import dumps

app = remote_group("Look at runs and steer them.")

_LISTED_NODES = 30


@app.command("list")
def list_runs(
    context: typer.Context,
    status: Annotated[str | None, typer.Option(help="Such as `paused` or `failed`.")] = None,
    recipe: str | None = None,
    limit: int = 20,
    as_json: AsJson = False,
) -> None:
    """List runs, newest first, with what each is waiting for."""
    from stockpot import api

    query = {"status": status, "recipe": recipe, "limit": limit, "brief": not as_json}
    page = client_of(context).fetch(api.Runs, "GET", ("runs",), params=query)
    if as_json:
        terminal.print_json(page)
        return
    rows = (
        (run.id, run.recipe, run.status, run.created_at[:19], "; ".join(map(waits.in_words, run.waits[:3])))
        for run in page.runs
    )
    terminal.print_table(("id", "recipe", "status", "created (UTC)", "waiting"), rows)


@app.command()
def show(
    context: typer.Context,
    id: RunId,
    node: Annotated[str | None, typer.Argument(help="A node's path, for its input, output, logs and error.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show a run, or one of its nodes."""
    client = client_of(context)
    if node or as_json:
        terminal.print_json(client.node(id, node) if node else client.run(id))
        return
    run = client.run(id)
    terminal.say(
        f"{run.recipe}{f' v{run.version}' if run.version else ''}: {run.status}, attempt {run.attempt}\n", "bold"
    )
    rows = ((path, each.status, each.attempt_count, each.duration_ms) for path, each in run.nodes.items())
    if run.kind == "agent":
        terminal.print_table(
            ("runner", "state", "log"), ((each.id, each.state, each.place.get("logPath")) for each in run.runners)
        )
    else:
        terminal.print_table(("node", "status", "attempts", "ms"), rows)
    facts = [("Trouble", run.trouble)] if run.trouble else []
    facts += [("Waiting", f"{waits.in_words(wait)}, until {wait.expires_at or 'it is answered'}") for wait in run.waits]
    facts += [("Waiting", line) for line in (waits.below(client, id) if run.child_run_ids else ())]
    facts += [("Parent", run.parent_run_id or ""), ("Children", " ".join(run.child_run_ids))]
    facts += [("Temporal", run.temporal_url or "")]
    if run.error:
        facts += [("Error", f"{run.error.node_id or 'run'}: {run.error.message}\n{run.error.stack or ''}".strip())]
    facts += [("Not cleaned up", f"{error.node_id}: {error.message}") for error in run.cleanup_errors]
    terminal.say()
    for label, text in facts:
        if text:
            terminal.say(f"{label}: {text}")
    if run.status == "completed":
        terminal.say("Output:")
        terminal.print_value(run.output)


@app.command()
def watch(context: typer.Context, id: RunId, as_json: AsJson = False) -> None:
    """Follow a run to its end."""
    client = client_of(context)
    raise typer.Exit(see_through(client, client.run(id), as_json=as_json))


@app.command()
def cancel(
    context: typer.Context,
    id: RunId,
    force: Annotated[bool, typer.Option("--force", help="Skip its undos and `finally`.")] = False,
) -> None:
    """Stop a run and its children."""
    send(context, id, "cancel", {"force": True} if force else None)


@app.command()
def pause(context: typer.Context, id: RunId) -> None:
    """Let no new node start."""
    send(context, id, "pause")


@app.command()
def resume(context: typer.Context, id: RunId) -> None:
    """Go on after `pause`."""
    send(context, id, "resume")


@app.command()
def event(
    context: typer.Context,
    id: RunId,
    name: str,
    payload: Annotated[str, typer.Argument(help="JSON, or text.")] = "null",
) -> None:
    """Send a named event to the run's `wait` nodes and triggers."""
    send(context, id, "event", {"name": name, "payload": files.json_or_text(payload)})


@app.command()
def approve(
    context: typer.Context,
    id: RunId,
    node: str,
    reject: Annotated[bool, typer.Option("--reject", help="Take the `rejected` slot.")] = False,
    values: Annotated[list[str] | None, typer.Option("--value", "-v", help="`name=value`, for its form.")] = None,
) -> None:
    """Answer an `approval` node."""
    client = client_of(context)
    run = client.run(id)
    if run.kind == "agent":
        raise BadValue(f"`{id}` is an agent's run. Answer it with `stockpot agent approve {id} {node}`.")
    form = next((wait.form for wait in run.waits if wait.node_id == node), None) or {}
    filled = with_files(InputFlags(values or ()).gather(form.get("properties")), client.upload)
    send(context, id, "approve", {"nodeId": node, "approved": not reject, "values": filled})


@app.command()
def retry(
    context: typer.Context,
    id: RunId,
    version: Annotated[int | None, typer.Option(help="Go on with this version of the recipe.")] = None,
    start: Annotated[str | None, typer.Option("--from", help="Run this node and what follows it again.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would be kept.")] = False,
    as_json: AsJson = False,
) -> None:
    """Go on with a failed or canceled run, keeping the work that it finished."""
    from stockpot import api

    client, payload = client_of(context), {"version": version, "from": start}
    preview = client.fetch(api.RetryPreview, "GET", ("runs", id, "retry-preview"), params=payload)
    if dry_run and as_json:
        terminal.print_json(preview)
    else:
        (terminal.tell if as_json else terminal.say)(f"Kept: {_some(preview.kept)}\nTo run: {_some(preview.run_again)}")
    if not dry_run:
        before = client.run(id).last_seq
        client.command(id, "retry", payload)
        raise typer.Exit(see_through(client, client.run(id), as_json=as_json, after_seq=before))


def _some(paths: list[str]) -> str:
    more = f" and {len(paths) - _LISTED_NODES:,} more" if len(paths) > _LISTED_NODES else ""
    return ", ".join(paths[:_LISTED_NODES]) + more or "nothing"


@app.command()
def checkpoint(context: typer.Context, id: RunId, label: str | None = None) -> None:
    """Save a checkpoint of a run and its children, and print its id."""
    from stockpot import api

    terminal.say(
        client_of(context)
        .fetch(api.Checkpoint, "POST", ("runs", id, "checkpoints"), content=dumps({"label": label}))
        .id
    )


@app.command()
def checkpoints(context: typer.Context, id: RunId) -> None:
    """List a run's checkpoints."""
    from stockpot import api

    found = client_of(context).fetch(api.Checkpoints, "GET", ("runs", id, "checkpoints")).checkpoints
    terminal.print_table(
        ("id", "label", "created (UTC)"), ((each.id, each.label, each.created_at[:19]) for each in found)
    )


@app.command()
def restore(context: typer.Context, id: Annotated[str, typer.Argument(metavar="CHECKPOINT_ID")]) -> None:
    """Start a new run from a checkpoint, and print its id."""
    from stockpot import api

    terminal.say(client_of(context).fetch(api.Run, "POST", ("checkpoints", id, "restore")).id)


@app.command()
def download(
    context: typer.Context, id: RunId, node: str, to: Annotated[Path, typer.Option(metavar="DIR")] = Path()
) -> None:
    """Save the files of a node. An existing file is never overwritten."""
    client = client_of(context)
    found = client.node(id, node).files
    if not found:
        raise BadValue(f"`{node}` has no files.")
    for file in found:
        target = to / Path(file.name).name
        if target.exists():
            raise BadValue(f"{target} exists. Remove it, or choose another folder with --to.")
        to.mkdir(parents=True, exist_ok=True)
        client.download(file.id, target)
        terminal.say(target)
