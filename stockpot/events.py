"""The words for what a run and its nodes are doing, and for what happens to them."""

from typing import Literal, get_args

RunStatus = Literal["pending", "running", "paused", "completed", "failed", "canceled"]
NodeStatus = Literal["pending", "running", "retrying", "paused", "completed", "failed", "skipped", "canceled"]
EventType = Literal[
    "execution-started",
    "node-started",
    "node-completed",
    "node-failed",
    "node-retrying",
    "node-skipped",
    "node-canceled",
    "node-paused",
    "node-resumed",
    "child-started",
    "child-completed",
    "execution-completed",
]
RecoveryReason = Literal["upgrade", "restore", "limit", "replay", "reset"]

RUN_EVENTS: tuple[str, ...] = get_args(EventType)
ENDED = ("completed", "failed", "canceled")
SETTLED = (*ENDED, "skipped")

KEYED_EVENT_LIFETIME = 7 * 86_400
"""How many seconds one is kept for a wait that has yet to begin."""
