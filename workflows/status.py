"""A run as Temporal's own tools show it."""

import re
from itertools import islice

from stockpot.engine.engine import Engine
from stockpot.engine.state import Wait
from stockpot.language import paths
from stockpot.values import Json, clip, timestamp

_SHOWN = 20


def status_report(engine: Engine) -> Json:
    root = engine.state.scopes.get(paths.ROOT)
    return {
        "id": engine.state.identity.id,
        "status": engine.status,
        "nodes": {id: {"status": node.status, "attemptCount": node.attempts} for id, node in root.nodes.items()}
        if root
        else {},
        "waits": [
            {"nodeId": path, "taskId": wait.task_id, "expiresAt": wait.expires_at and timestamp(wait.expires_at)}
            for path, wait in _waits(engine, 1_000)
        ],
    }


def details(engine: Engine) -> str:
    """Markdown for the Web UI: what the run is waiting for."""
    lines = [f"- {_code(path)} waits for {_subject(wait)}" for path, wait in _waits(engine, _SHOWN)]
    if (more := len(engine.state.waits) - _SHOWN) > 0:
        lines.append(f"- and {more} more")
    if engine.state.held:
        lines.insert(0, "- Paused by a command, until `resume`")
    return "\n".join(lines)


def _waits(engine: Engine, limit: int) -> list[tuple[str, Wait]]:
    nodes = ((path, engine.node(path)) for path in islice(engine.state.waits.values(), limit))
    return [(path, node.wait) for path, node in nodes if node and node.wait]


def _subject(wait: Wait) -> str:
    subject = {
        "task": f"the callback of task {_code(wait.task_id or '')}",
        "event": f"the event {_code(wait.event or '')}"
        + (f" with the key {_code(wait.event_key)}" if wait.event_key else ""),
        "approval": "an approval",
    }[wait.kind]
    return f"{subject}, until {timestamp(wait.expires_at)}" if wait.expires_at else subject


def _code(text: str) -> str:
    return "`" + clip(re.sub(r"[`\s]", " ", text), 120) + "`"
