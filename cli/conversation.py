"""Shows an agent run's events as a conversation."""

import sys

from cli import terminal
from stockpot import api
from stockpot.client import Client

_DIFF_STYLES = {"+": "green", "-": "red", "@": "cyan"}


def follow(client: Client, id: str, after_seq: int, *, until: str | None, as_json: bool) -> int:
    """Up to the end of the turn `until`, or of the run. Gives the exit status."""
    diff = ""
    try:
        for event in client.stream(id, after_seq):
            if as_json:
                sys.stdout.buffer.write(event.model_dump_json().encode() + b"\n")
                sys.stdout.flush()
            elif event.type == "diff":
                diff = event.get("diff")  # each holds all the changes, so only a turn's last is shown
            else:
                if event.type == "terminal_status":
                    _show_diff(diff)
                    diff = ""
                _show(event)
            if until and event.get("commandId") == until and event.get("kind") != "turn-started":
                return 0 if event.get("status") == "completed" else 1
    except KeyboardInterrupt:
        terminal.tell(f"\nThe agent goes on. See `stockpot agent follow {id}` and `stockpot agent interrupt {id}`.")
        return 130
    return 0 if client.run(id).status == "completed" else 1


def _show_diff(diff: str) -> None:
    for line in diff.splitlines():
        terminal.say(line, _DIFF_STYLES.get(line[:1], "dim"))


def _show(event: api.Event) -> None:
    field = event.get
    subject = field("command") or field("title") or ", ".join(field("paths") or ()) or field("tool")
    match event.type, field("status"):
        case "assistant_message", _:
            terminal.say(f"\n{field('text')}\n")
        case "command_output", _:
            terminal.out.print(terminal.plain(field("text"), "dim"), end="")
        case "tool_call", "started":
            terminal.say(f"{'$' if field('command') else '*'} {subject}", "cyan")
        case "tool_call", "approval_required":
            terminal.say(
                f"? {subject}\n  stockpot agent approve {event.run_id} {field('requestId')} [--reject]", "yellow"
            )
        case "tool_call", "failed" | "declined":
            terminal.say(f"  {field('status')}" + (f", exit {field('exitCode')}" if field("exitCode") else ""), "red")
        case "error", _:
            terminal.say(f"! {field('message')}", "red")
        case "terminal_status", status:
            why = f" ({field('failureKind')}): {field('error')}" if field("error") else "."
            terminal.say(
                f"The turn {'was ' * (status == 'interrupted')}{status}{why}",
                "green" if status == "completed" else "red",
            )
        case "system", _ if field("text"):
            terminal.say(f"> {field('text')}", "bold")
        case "system", _ if field("message"):
            terminal.say(f"{field('message')} {field('error') or ''}".strip(), "dim")
