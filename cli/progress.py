"""Shows a run as it goes: a board that lights up in a terminal, and a line for each event anywhere else."""

from collections import Counter
from dataclasses import dataclass

from rich.console import RenderableType
from rich.live import Live
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from cli import terminal, waits
from cli.terminal import plain
from stockpot import api
from stockpot.client import Client
from stockpot.values.durations import format_duration

_LOOKS = {
    "pending": ("·", "dim"),
    "running": ("▶", "cyan"),
    "retrying": ("↻", "yellow"),
    "paused": ("‖", "yellow"),
    "completed": ("✓", "green"),
    "failed": ("✗", "red"),
    "skipped": ("-", "dim"),
    "canceled": ("■", "magenta"),
}
_RUNNING = ("node-started", "node-resumed")


@dataclass
class _Row:
    status: str = "pending"
    name: str = ""
    note: str = ""


def follow(client: Client, run: api.Run, after_seq: int = 0) -> api.Run:
    """Show the run until it ends, and give it as it is then."""
    rows = {id: _Row(node.status if after_seq else "pending") for id, node in run.nodes.items()}
    events = (event for event in client.stream(run.id, after_seq) if event.type.startswith("node-"))
    with waits.told_of_children(client, run.id, lambda line: terminal.tell(f"{_LOOKS['paused'][0]} {line}")):
        if terminal.err.is_terminal:
            with Live(get_renderable=lambda: _board(rows), console=terminal.err, refresh_per_second=12):
                for event in events:
                    _apply(rows, event)
        else:
            for event in events:
                row = _row_of(event)
                terminal.tell(f"{_LOOKS[row.status][0]} {event.get('nodeId')}  {row.status}  {row.note}".rstrip())
    return client.run(run.id)


def _row_of(event: api.Event) -> _Row:
    status = "running" if event.type in _RUNNING else event.type.removeprefix("node-")
    if status == "completed":
        note = format_duration(event.get("durationMs") / 1000)
    elif status == "paused":
        note = (
            f"waiting for task {event.get('taskId')}"
            if event.get("taskId")
            else f"waiting for an {event.get('waitKind')}"
        )
    elif status == "running":
        note = f"attempt {event.get('attemptCount')}" if (event.get("attemptCount") or 1) > 1 else ""
    else:
        note = event.get("errorMessage") or event.get("reason")
    return _Row(status, event.get("nodeName") or "", note)


def _apply(rows: dict[str, _Row], event: api.Event) -> None:
    path, row = event.get("nodeId"), _row_of(event)
    if "." not in path or (path.startswith("finally.") and "finally" not in rows):  # or in the recipe's `finally`
        row.name = row.name or rows.get(path, row).name
        rows[path] = row
    elif (owner := rows.get(path.partition(".")[0].partition("[")[0])) and row.status != "running":
        owner.note = f"{path} {row.status} {row.note}"


def _board(rows: dict[str, _Row]) -> RenderableType:
    shown = list(rows.items())
    room = max(terminal.err.height - 4, 5)
    table = Table.grid(padding=(0, 2))
    for _ in range(4):
        table.add_column(no_wrap=True)
    table.add_column(overflow="fold")
    if len(shown) > room:
        counts = Counter(row.status for _, row in shown)
        table.caption = plain(", ".join(f"{count} {status}" for status, count in counts.items()))
        shown = [(id, row) for id, row in shown if row.status not in ("pending", "completed", "skipped")][:room]
    for id, row in shown:
        symbol, style = _LOOKS[row.status]
        mark: RenderableType = _SPINNER if row.status == "running" else Text(symbol, style)
        name = plain("" if row.name == id else row.name[:40], "dim")
        table.add_row(mark, plain(id, style), Text(row.status, style), name, plain(row.note[:200], "dim"))
    return table


_SPINNER = Spinner("dots", style="cyan")


def show_ending(run: api.Run, *, as_json: bool) -> int:
    """Print the result, and give the exit status."""
    if as_json:
        terminal.print_json(run)
    elif run.status == "completed":
        terminal.tell(f"\nRun {run.id} completed.", "green")
        terminal.print_value(run.output)
    else:
        where = f" at `{run.error.node_id}`" if run.error and run.error.node_id else ""
        reason = f": {run.error.message} ({run.error.code})" if run.error else "."
        terminal.complain(f"\nRun {run.id} {'failed' if run.status == 'failed' else 'was canceled'}{where}{reason}")
    for error in () if as_json else run.cleanup_errors:
        terminal.complain(f"Not cleaned up: `{error.node_id}` failed: {error.message} ({error.code})")
    return 0 if run.status == "completed" else 1
