"""`stockpot event`: an event for whichever runs wait for its key."""

from typing import Annotated

import typer

from cli import files, options, terminal

_VERDICTS = {"buffered": "No run waits for it yet, so it is kept for 7 days.", "duplicate": "It has been sent before."}


def event(
    name: str,
    key: str,
    payload: Annotated[str, typer.Argument(help="JSON, or text.")] = "null",
    idempotency_key: Annotated[str | None, typer.Option(help="Makes it safe to send again.")] = None,
    url: options.Url = None,
    api_key: options.ApiKey = None,
) -> None:
    """Send an event to every run that waits for its name and key."""
    from cli.discovery import gateway

    with gateway(url, api_key) as client:
        sent = client.send_event(name, key, files.json_or_text(payload), idempotency_key=idempotency_key)
    terminal.say(_VERDICTS.get(sent.status) or f"Delivered to {', '.join(sent.run_ids)}.")
